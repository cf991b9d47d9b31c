"""Closed shapes that overlap or abut are one fluid. One that lies wholly in others is a solid in them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .orientation import cell_measures
from .soup import Soup, area_vectors
from .topology import first_equal_rows, groups
from .tree import Tree, windings

_SAMPLES, _MOST_SAMPLES = 400, 1_000_000  # for each shape, and for all
_MOST_SHAPES = 20_000
_FEW_CELLS = 200_000  # up to which shapes are always united, in case the samples miss a small overlap


def written_shapes(soup: Soup) -> np.ndarray | None:
    """The closed shape of each triangle, if the file lists them one after another and winds each consistently.

    Shapes that abut share vertices, so their connections cannot tell them apart. But the edges of a closed one cancel.
    """
    cells = first_equal_rows(soup.vertices)[soup.cells]
    codes = np.random.default_rng(0).integers(2**63, size=(2, len(soup.vertices)), dtype=np.uint64)
    total = np.zeros(len(cells), np.uint64)
    for a, b in zip(cells.T, np.roll(cells, 1, axis=1).T, strict=True):
        total += codes[0, a] * codes[1, b] - codes[0, b] * codes[1, a]
    is_closed = np.cumsum(total) == 0
    return np.cumsum(is_closed) - is_closed if is_closed[-1] and is_closed[:-1].any() else None


def parts_of(cells: np.ndarray) -> np.ndarray:
    """For each cell, the number of its connected part."""
    links = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    return np.asarray(np.unique(groups(int(cells.max()) + 1, links)[cells[:, 0]], return_inverse=True)[1])


def samples_of(soup: Soup, shape: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Points just inside (side -1) or outside (1) each shape, spread by area and near corners, and their shapes."""
    (areas, volumes), count = cell_measures(soup), min(_SAMPLES, _MOST_SAMPLES // (int(shape.max()) + 1))
    order, area, cells = np.argsort(shape, kind="stable"), np.bincount(shape, areas), np.bincount(shape)
    shares = (np.arange(count // 2) + 0.5) / (count // 2)
    by_area = np.searchsorted(
        np.cumsum(areas[order]), ((np.cumsum(area) - area)[:, None] + area[:, None] * shares).ravel()
    )
    by_count = ((np.cumsum(cells) - cells)[:, None] + cells[:, None] * shares).astype(int).ravel()
    picked = order[np.concatenate([by_area, by_count]).clip(max=len(order) - 1)]
    weights = np.random.default_rng(0).exponential(size=(len(picked), soup.dimension))
    weights[len(by_area) :] **= 6
    weights = 0.002 + weights / weights.sum(axis=1, keepdims=True)
    corners, is_whole = soup.vertices[soup.cells[picked]], areas[picked] > 1e-9 * (area / cells)[shape[picked]]
    depth = 1e-4 * (np.abs(np.bincount(shape, volumes)) / np.maximum(area, 1e-300))[shape[picked]]
    points = np.einsum("nc,nca->na", weights / weights.sum(axis=1, keepdims=True), corners)
    points += side * area_vectors(corners) * (depth / np.maximum(areas[picked], 1e-300))[:, None]
    return points[is_whole], shape[picked][is_whole]


def winding_numbers(soup: Soup, points: np.ndarray) -> np.ndarray:
    tree = Tree(soup)
    return np.asarray(windings(tree.to_local(points), tree.vertices, tree.triangles, tree.boxes, tree.links))


def depths_of(soup: Soup, shape: np.ndarray) -> np.ndarray:
    """How many times each shape, wound outward, lies wholly in others."""
    (points, owner), depths = samples_of(soup, shape, -1), np.full(int(shape.max()) + 1, -1)
    while (is_left := depths < 0).any():
        is_out, own = np.zeros(len(depths), bool), is_left[owner]
        if own.any():
            is_out[owner[own][winding_numbers(soup.keep(is_left[shape]), points[own]) <= 1]] = True
        depths[is_out if is_out.any() else is_left] = depths.max() + 1
    return depths


def nested(layers: list[Any], without: Callable[[Any, Any], Any]) -> Any:
    """The first, less what is left of the second when the third is taken out of that, and so on."""
    result = layers[-1]
    for layer in layers[-2::-1]:
        result = without(layer, result)
    return result


def united(soup: Soup, written: np.ndarray) -> Soup:
    """A surface, given the closed shape of each triangle. It is left as it is if none of them meet."""
    keys = written[:, None] * len(soup.vertices) + first_equal_rows(soup.vertices)[soup.cells]
    unique, cells = np.unique(keys, return_inverse=True)
    apart = replace(
        soup, vertices=soup.vertices[unique % len(soup.vertices)].astype(float), cells=cells.astype(np.int32)
    )
    apart = apart.keep((cells != np.roll(cells, 1, axis=1)).all(axis=1))
    shape = parts_of(apart.cells)
    areas, volumes = (np.bincount(shape, each) for each in cell_measures(apart))
    sheets = apart.keep((is_sheet := np.abs(volumes) < 1e-9 * areas**1.5)[shape])
    centres = [np.bincount(shape, row[apart.cells].sum(axis=1)) / np.bincount(shape) for row in apart.vertices.T]
    facts = np.column_stack([*centres, np.sqrt(areas), np.cbrt(np.abs(volumes))]) / apart.diagonal
    is_kept = ~is_sheet & (first_equal_rows(facts.round(9)) == np.arange(len(areas)))  # a copy adds nothing
    if not 1 < is_kept.sum() <= _MOST_SHAPES:
        return soup
    outward = np.where((volumes < 0)[shape, None], apart.cells[:, ::-1], apart.cells)
    solids, shape = replace(apart, cells=outward).keep(is_kept[shape]), (np.cumsum(is_kept) - 1)[shape[is_kept[shape]]]
    if len(solids.cells) > _FEW_CELLS and not _seem_to_meet(solids, shape):
        return soup
    depths, signs = depths_of(solids, shape), np.sign(volumes[is_kept])
    # A shape that is wound inward, beside ones that are not, is a solid wherever it lies.
    is_cut = (depths == 0) & (signs != signs[np.argmax(np.abs(volumes[is_kept]))])
    result = _boolean(solids, shape, depths, is_cut)
    if result is None or np.isclose(cell_measures(result)[0].sum(), areas[is_kept].sum(), rtol=1e-9, atol=0):
        return soup
    result = replace(result, vertices=np.vstack([result.vertices, sheets.vertices]))
    return result.add(sheets.cells + len(result.vertices) - len(sheets.vertices), sheets.labels).compacted()


def _seem_to_meet(soup: Soup, shape: np.ndarray) -> bool:
    (inner, owner), (outer, _) = (samples_of(soup, shape, side) for side in (-1, 1))
    within, beyond = np.split(winding_numbers(soup, np.vstack([inner, outer])), 2)
    return bool((within != beyond + 1).any() or len(np.unique([owner, within], axis=1)[0]) > len(np.unique(owner)))


def _boolean(soup: Soup, shape: np.ndarray, depths: np.ndarray, is_cut: np.ndarray) -> Soup | None:
    from manifold3d import Manifold, OpType

    order = np.argsort(shape, kind="stable")
    solids = [as_manifold(soup, own) for own in np.split(order, np.cumsum(np.bincount(shape))[:-1])]
    if any(each.is_empty() for each in solids):
        return None

    def union(is_chosen: np.ndarray) -> Any:
        return Manifold.batch_boolean([solids[index] for index in np.flatnonzero(is_chosen)], OpType.Add)

    outermost = union((depths == 0) & ~is_cut)
    for index in np.flatnonzero(is_cut):
        is_cut[index] = (solids[index] ^ outermost).volume() > 1e-9 * solids[index].volume()
    layers = [union((depths == depth) & ~is_cut) for depth in range(depths.max() + 1)]
    result = from_manifold(nested(layers, lambda a, b: a - b) - union(is_cut), soup, soup.labels)
    return (
        result.noting("a shape that is wound inward crosses another, and is cut out of it") if is_cut.any() else result
    )


def as_manifold(soup: Soup, own: np.ndarray) -> Any:
    """Of these triangles, which keep their numbers. It is empty if they are no manifold."""
    from manifold3d import Manifold, Mesh64

    used, cells = np.unique(soup.cells[own], return_inverse=True)
    return Manifold(
        Mesh64(np.array(soup.vertices[used], float), cells.astype(np.uint64), face_id=own.astype(np.uint64))
    )


def from_manifold(solid: Any, like: Soup, labels: np.ndarray) -> Soup:
    mesh = solid.to_mesh64()
    vertices, cells = np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, np.int32)
    return replace(like, vertices=vertices, cells=cells, labels=labels[np.array(mesh.face_id, int)])
