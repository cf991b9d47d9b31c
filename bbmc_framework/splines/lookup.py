"""The tables that lead from a point to its piece. A cell without fluid leads to a neighbour that has some."""

import numpy as np

from .grid import Grid
from .space import CHILDREN, MIDDLE, NODE_COLUMNS, OWN, first_row


def lookup_tables(grid: Grid, tiers: list[np.ndarray], piece_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`lookup` and `nodes` of a space. `tiers` has, for each size, the flat indices of the cells that hold fluid."""
    tiers = [np.unique(cells) for cells in tiers]
    halved = [cells[np.isin(cells, split)] for cells, split in zip(tiers, grid.split, strict=False)]
    node_cells = np.concatenate([offset + cells for offset, cells in zip(grid.offsets, halved, strict=False)])

    def entries(cells: np.ndarray) -> np.ndarray:
        is_node = np.isin(cells, node_cells)
        return np.where(is_node, -1 - np.searchsorted(node_cells, cells), np.searchsorted(piece_cells, cells))

    lookup, is_empty = np.zeros(grid.shape + (1,) * (3 - grid.dimension), np.int32), np.ones(grid.shape, bool)
    lookup.ravel()[tiers[0]], is_empty.ravel()[tiers[0]] = entries(tiers[0]), False
    if is_empty.any():
        from scipy.ndimage import distance_transform_edt

        lookup = lookup[tuple(distance_transform_edt(is_empty.reshape(lookup.shape), None, False, True))]
    nodes = [np.zeros((0, NODE_COLUMNS), np.int32)]
    for count, (parents, present) in enumerate(zip(halved, tiers[1:], strict=False)):
        rows, offset = np.zeros((len(parents), NODE_COLUMNS), np.int32), grid.offsets[count + 1]
        upper = 2 * grid.index_of(grid.offsets[count] + parents) + 1 + first_row(grid.shape, count + 1)
        children = offset + grid.children(count, parents)
        is_own = np.isin(children, offset + present)
        larger = piece_cells[(piece_cells < offset) & (piece_cells >= grid.offsets[count])]
        children[~is_own] = _nearest(grid, children[~is_own], np.append(offset + present, larger), count + 1)
        rows[:, MIDDLE : MIDDLE + grid.dimension], rows[:, OWN] = upper.T, is_own @ (1 << np.arange(is_own.shape[1]))
        rows[:, CHILDREN : CHILDREN + is_own.shape[1]] = entries(children)
        nodes.append(rows)
    return np.ascontiguousarray(lookup), np.vstack(nodes)


def _nearest(grid: Grid, cells: np.ndarray, candidates: np.ndarray, halvings: int) -> np.ndarray:
    from scipy.spatial import KDTree

    def centres(chosen: np.ndarray) -> np.ndarray:
        return np.asarray(((grid.index_of(chosen) + 0.5) * 2.0 ** (halvings - grid.halvings_of(chosen))).T)

    return np.asarray(candidates[KDTree(centres(candidates)).query(centres(cells))[1]]) if len(cells) else cells
