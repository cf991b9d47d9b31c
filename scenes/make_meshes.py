"""Writes the surfaces in meshes/. Run it as `python scenes/make_meshes.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np

Patches = dict[str, np.ndarray]  # name -> triangles of shape (n, 3, 3)
UP = np.array([0.0, 0.0, 1.0])


def tube(rings: np.ndarray) -> np.ndarray:
    """The triangles between consecutive closed rings of shape (rings, points, 3)."""
    a, d = rings[:-1], rings[1:]
    b, c = np.roll(a, -1, axis=1), np.roll(d, -1, axis=1)
    return np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])


def disc(ring: np.ndarray) -> np.ndarray:
    return np.stack([np.broadcast_to(ring.mean(axis=0), ring.shape), ring, np.roll(ring, -1, axis=0)], axis=1)


def level(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle), 0.0])


def circle(centre: np.ndarray, heading: float, radius: float, points: int) -> np.ndarray:
    around = 2 * np.pi * np.arange(points)[:, None] / points
    return centre + radius * (np.cos(around) * level(heading + np.pi / 2) + np.sin(around) * UP)


def piped(rings: list[np.ndarray]) -> Patches:
    return {"inlet": disc(rings[0])[:, ::-1], "wall": tube(np.array(rings)), "outlet": disc(rings[-1])}


def pipe(points: int = 96) -> Patches:
    """Radius 0.5, from x = 0 to 2."""
    return piped([circle(np.array([x, 0, 0]), 0, 0.5, points) for x in np.linspace(0, 2, 5)])


def bend(points: int = 48, sections: int = 24) -> Patches:
    """A pipe of diameter 1 that runs along x, turns with a radius of 1.5, and leaves along y."""
    turns = np.linspace(0, np.pi / 2, sections + 1)
    turn = [circle(np.array([1.5 * np.sin(a), 1.5 * (1 - np.cos(a)), 0]), a, 0.5, points) for a in turns]
    return piped([turn[0] - [1, 0, 0], *turn, turn[-1] + [0, 2, 0]])


def vessel(points: int = 48, sections: int = 10) -> Patches:
    """A pipe of diameter 1 from x = -2, which splits at the origin into two that narrow."""
    headings = np.radians([-35.0, 45.0, 180.0])
    ends = [("outlet_right", 3.0, 0.40), ("outlet_left", 3.0, 0.32), ("inlet", 2.0, 0.5)]
    patches, walls = {}, []
    for index, (name, length, radius) in enumerate(ends):
        heading = headings[index]
        # Each half of the first ring lies on the plane that bisects the angle to a neighbouring pipe.
        to_left = (headings[(index + 1) % 3] - heading) % (2 * np.pi) / 2
        to_right = (heading - headings[index - 1]) % (2 * np.pi) / 2
        first = circle(np.zeros(3), heading, 0.5, points)
        side = first @ level(heading + np.pi / 2)
        first += (np.abs(side) / np.tan(np.where(side > 0, to_left, to_right)))[:, None] * level(heading)
        shares = np.linspace(0, 1, sections + 1)[:, None, None]
        rings = (1 - shares) * first + shares * circle(length * level(heading), heading, radius, points)
        walls.append(tube(rings))
        patches[name] = disc(rings[-1])
    return patches | {"wall": np.concatenate(walls)}


def nozzle(points: int = 96) -> Patches:
    """The FDA's benchmark nozzle in millimetres, with its sudden expansion at x = 0. Its rings have a circle's area."""
    wall = [(-110, 6), (-62.685, 6), (-40, 2), (0, 2), (0, 6), (120, 6)]
    scale = np.sqrt(2 * np.pi / points / np.sin(2 * np.pi / points))
    return piped([circle(np.array([x, 0, 0]), 0, scale * radius, points) for x, radius in wall])


def sphere(centre: list[float], radius: float, rings: int = 24) -> np.ndarray:
    angles = np.linspace(0, np.pi, rings + 1)[1:-1]
    sections = [circle(np.array([-np.cos(a), 0, 0]), 0, np.sin(a), 2 * rings) for a in angles]
    first, last = disc(sections[0])[:, ::-1], disc(sections[-1])
    first[:, 2], last[:, 0] = [-1, 0, 0], [1, 0, 0]
    return np.asarray(centre + radius * np.concatenate([first, tube(np.array(sections)), last]))


def duct_with_sphere() -> Patches:
    """A unit square duct from x = 0 to 4, around a sphere of diameter 0.4."""
    square = np.array([[0, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]], float)
    return piped([square, square + np.array([4, 0, 0])]) | {"sphere": sphere([1.2, 0.5, 0.5], 0.2)[:, ::-1]}


def write_obj(path: Path, patches: Patches) -> None:
    corners = np.concatenate(list(patches.values())).reshape(-1, 3).round(7) + 0.0
    vertices, index = np.unique(corners, axis=0, return_inverse=True)
    faces = iter(index.reshape(-1, 3) + 1)
    lines = ["# Written by make_meshes.py", *("v {:.8g} {:.8g} {:.8g}".format(*each) for each in vertices)]
    for name, triangles in patches.items():
        lines += [f"g {name}", *("f {} {} {}".format(*next(faces)) for _ in triangles)]
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "meshes"
    for make in (pipe, bend, vessel, nozzle, duct_with_sphere):
        write_obj(folder / f"{make.__name__}.obj", make())
