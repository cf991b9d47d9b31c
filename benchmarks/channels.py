"""Chips whose channels all have one rectangular section, as named surfaces. Lengths are in micrometres."""

import numpy as np

from scenes.make_meshes import UP, Patches, level, piped, tube

WIDTH, DEPTH = 100.0, 50.0
_CORNERS = np.array([[1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
_LEGS, _BEND_RADIUS, _BEND_PIECES = 10, 150.0, 24
_INNER_RADIUS, _PITCH, _TURN_PIECES = 500.0, 200.0, 180


def _ring(centre: np.ndarray, heading: float) -> np.ndarray:
    return centre + _CORNERS[:, :1] * WIDTH * level(heading + np.pi / 2) + _CORNERS[:, 1:] * DEPTH * UP


def serpentine(length: float) -> Patches:
    """Straight legs along x, joined by half circles. Its centre line has the `length`."""
    leg = (length - (_LEGS - 1) * np.pi * _BEND_RADIUS) / _LEGS
    rings = [_ring(np.zeros(3), 0)]
    for index in range(_LEGS - 1):
        is_back = index % 2
        pivot = np.array([0 if is_back else leg, (2 * index + 1) * _BEND_RADIUS, 0])
        for turned in np.linspace(0, np.pi, _BEND_PIECES + 1):
            heading = np.pi - turned if is_back else turned
            outward = level(heading + np.pi / 2 if is_back else heading - np.pi / 2)
            rings.append(_ring(pivot + _BEND_RADIUS * outward, heading))
    return piped([*rings, rings[-1] + leg * level(heading)])


def spiral(turns: int) -> Patches:
    """Archimedes's, from the inside out."""
    angles = np.linspace(0, 2 * np.pi * turns, turns * _TURN_PIECES + 1)
    growth = _PITCH / (2 * np.pi)
    radii = _INNER_RADIUS + growth * angles
    headings = angles + np.arctan2(radii, growth)
    centres = [radius * level(angle) for radius, angle in zip(radii, angles, strict=True)]
    return piped([_ring(centre, heading) for centre, heading in zip(centres, headings, strict=True)])


def length_of(channel: Patches) -> float:
    """Of the centre line of a channel that does not branch: its volume over its section."""
    volume = np.linalg.det(np.concatenate(list(channel.values()))).sum() / 6
    return float(volume / (WIDTH * DEPTH))


def straight(length: float) -> Patches:
    """Along x, from the origin."""
    return piped([_ring(x * level(0), 0) for x in (0, length)])


def tee(reach: float) -> Patches:
    """A stem along y feeds two arms along x. Each ends at `reach` from the origin."""
    half = WIDTH / 2
    right = [(half, -reach), (half, -half), (reach, -half), (reach, half), (half, half)]
    outline = np.array(right + [(-x, y) for x, y in reversed(right)])
    floor, roof = (np.column_stack([outline, np.full(len(outline), z)]) for z in (-DEPTH / 2, DEPTH / 2))
    sides = tube(np.array([floor, roof])).reshape(2, -1, 3, 3).swapaxes(0, 1)  # two triangles for each edge
    rectangles = np.array([[0, 1, 8, 9], [1, 2, 3, 4], [1, 4, 5, 8], [5, 6, 7, 8]])
    lid = np.concatenate([rectangles[:, [0, 1, 2]], rectangles[:, [0, 2, 3]]])
    openings = {"inlet": 9, "outlet_right": 2, "outlet_left": 6}
    walls = np.delete(sides, list(openings.values()), axis=0).reshape(-1, 3, 3)
    patches = {name: sides[edge] for name, edge in openings.items()}
    return patches | {"wall": np.concatenate([walls, roof[lid], floor[lid[:, ::-1]]])}
