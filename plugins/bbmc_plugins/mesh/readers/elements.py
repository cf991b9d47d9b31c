"""The wall of a mesh of elements: the boundary of a region, named by the groups that lie on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError

from ..soup import UNNAMED, Soup, check_indices, flat_axis, make_soup
from .regions import chosen

# Corners are digits. Edges are in the order of their mid-side nodes, as Gmsh has it.
_EDGES = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetrahedron": "01 12 20 30 32 31",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
    "prism": "01 02 03 12 14 25 34 35 45",
    "pyramid": "01 03 04 12 14 23 24 34",
}
# And as VTK and Abaqus have it.
RING_EDGES = {
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37",
    "prism": "01 12 20 34 45 53 03 14 25",
    "pyramid": "01 12 23 30 04 14 24 34",
}
DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quad": 2}
_SIDES = {
    "triangle": _EDGES["triangle"],
    "quad": _EDGES["quad"],
    "tetrahedron": "021 013 032 312",
    "hexahedron": "0321 0154 0473 1265 2376 4567",
    "prism": "021 345 0143 0352 1254",
    "pyramid": "014 304 124 234 0321",
}
# (corners, is second order) -> cells, where the mid-side nodes are 4 to 7.
_PIECES = {
    (2, False): "01",
    (2, True): "04 41",
    (3, False): "012",
    (3, True): "046 415 652 456",
    (4, False): "012 023",
    (4, True): "047 415 526 637 456 467",
}
_ABSENT = -1


class Block(NamedTuple):
    """Elements of one type, in one group, or in none if `name` is empty. `edges` orders their mid-side nodes."""

    shape: str
    name: str
    nodes: np.ndarray
    edges: str | None = None

    @property
    def dimension(self) -> int:
        return DIMENSIONS.get(self.shape, 3)


def indices_of(corners: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """The place of each among the `tags` of a file's nodes."""
    order = np.argsort(tags)
    index = order[np.searchsorted(tags, corners, sorter=order).clip(max=len(tags) - 1)] if len(tags) else None
    if index is None or (tags[index] != corners).any():
        raise InputError("an element uses a node that the file does not have")
    return np.asarray(index)


def wall_of(vertices: np.ndarray, blocks: list[Block], regions: Sequence[str]) -> Soup:
    check_indices(vertices, np.zeros(0))
    blocks = [block for block in blocks if block.dimension and len(block.nodes)]
    if not blocks:
        raise InputError("the file has no elements")
    top = max(block.dimension for block in blocks)
    cells = [block for block in blocks if block.dimension == top]
    used = np.concatenate([block.nodes.ravel() for block in cells])
    is_filled = top == 3 or (top == 2 and flat_axis(vertices[used]) is not None)
    note = None
    if is_filled:
        cells, note = _region(cells, regions)
        facets, inner = _boundary(cells)
    else:
        wanted = chosen(regions, (block.name for block in cells)) if regions else None
        facets = np.concatenate([_whole(block) for block in cells if wanted is None or block.name in wanted])
        facets = facets[np.unique(_keys(facets), return_index=True)[1]]
    groups = [block for block in blocks if block.name and block.dimension == top - is_filled]
    names, labels = _labels(facets, groups)
    pieces, owners = [], []
    for (corners, is_curved), layout in _PIECES.items():
        which = ((facets[:, :4] != _ABSENT).sum(axis=1) == corners) & ((facets[:, 4] != _ABSENT) == is_curved)
        for piece in layout.split() if which.any() else []:
            pieces.append(facets[which][:, list(map(int, piece))])
            owners.append(labels[which])
    soup = make_soup(vertices, np.concatenate(pieces), np.concatenate(owners), names)
    if is_filled and (baffles := sorted({each.name for each in groups if np.isin(_keys(_whole(each)), inner).any()})):
        listed = ", ".join(map(repr, baffles))
        soup = soup.noting(
            f"the faces of {listed} with fluid on both sides are no wall here; give a baffle a thickness"
        )
    return soup.noting(note) if note else soup


def _region(cells: list[Block], regions: Sequence[str]) -> tuple[list[Block], str | None]:
    names, note = sorted({block.name for block in cells}), None
    if not regions and len(names) > 1:
        listed, regions = ", ".join(map(repr, names)), [name for name in names if "fluid" in name.lower()]
        if len(regions) != 1:
            raise InputError(f'the mesh has the regions {listed}; choose the fluid with `region`, or "*" for all')
        note = f"of the regions {listed}, {regions[0]!r} is used; set `region` to change that"
    wanted = chosen(regions or ["*"], names)
    return [block for block in cells if block.name in wanted], note


def _facet(block: Block, corners: str) -> np.ndarray:
    """One side of each element, as four corners and four mid-side nodes."""
    edges = [set(edge) for edge in (block.edges or _EDGES[block.shape]).split()]
    count = len(set().union(*edges))
    facet = np.full((len(block.nodes), 8), _ABSENT)
    for slot, corner in enumerate(corners):
        facet[:, slot] = block.nodes[:, int(corner)]
        if block.nodes.shape[1] > count:
            facet[:, 4 + slot] = block.nodes[:, count + edges.index({corner, corners[(slot + 1) % len(corners)]})]
    return facet


def _whole(block: Block) -> np.ndarray:
    return _facet(block, {"line": "01", "triangle": "012", "quad": "0123"}[block.shape])


def _keys(facets: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.sort(facets[:, :4], axis=1), np.int32).view("V16").ravel()


def _boundary(cells: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The sides that belong to one element, and the keys of the others. An element in two groups counts once."""
    kinds: dict[tuple[str, str | None, int], list[np.ndarray]] = {}
    for block in cells:
        kinds.setdefault((block.shape, block.edges, block.nodes.shape[1]), []).append(block.nodes)
    merged = [
        Block(shape, "", np.unique(np.concatenate(nodes), axis=0), edges) for (shape, edges, _), nodes in kinds.items()
    ]
    facets = np.concatenate([_facet(block, side) for block in merged for side in _SIDES[block.shape].split()])
    keys, first, counts = np.unique(_keys(facets), return_index=True, return_counts=True)
    return facets[first[counts == 1]], keys[counts > 1]


def _labels(facets: np.ndarray, groups: list[Block]) -> tuple[list[str], np.ndarray]:
    """Where groups overlap, the smallest names the facet."""
    members: dict[str, list[np.ndarray]] = {}
    for block in groups:
        members.setdefault(block.name, []).append(_keys(_whole(block)))
    names, labels, keys = [UNNAMED, *members], np.zeros(len(facets), int), _keys(facets)
    for name in sorted(members, key=lambda each: -sum(map(len, members[each]))):
        labels[np.isin(keys, np.concatenate(members[name]))] = names.index(name)
    return names, labels
