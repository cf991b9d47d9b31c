"""Winding every cell so that its normal points out of the enclosed region."""

from dataclasses import replace

import numpy as np

from .soup import Soup, area_vectors
from .topology import Ridges, connect, groups
from .tree import Tree, windings

_SAMPLES = 24
_BLOCK = 2**18


def cell_measures(soup: Soup) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's area, and its signed share of the enclosed volume."""
    centre, areas, volumes = soup.vertices.mean(axis=0), [], []
    for start in range(0, len(soup.cells), _BLOCK):
        corners = soup.vertices[soup.cells[start : start + _BLOCK]] - centre
        normals = area_vectors(corners)
        areas.append(np.linalg.norm(normals, axis=1))
        volumes.append(np.einsum("ij,ij->i", normals, corners[:, 0]) / soup.dimension)
    return np.concatenate(areas), np.concatenate(volumes)


def _flipped(soup: Soup, which: np.ndarray) -> Soup:
    return replace(soup, cells=np.where(which[:, None], soup.cells[:, ::-1], soup.cells)) if which.any() else soup


def _shells(soup: Soup, ridges: Ridges) -> tuple[np.ndarray, np.ndarray]:
    """The shell of each cell, and the fewest flips that make each shell's winding consistent."""
    entries = np.arange(len(ridges.first), dtype=np.int32)
    sharing = ridges.sharing[ridges.first]
    second = entries[(sharing == 2) & (ridges.first != entries)]
    first = ridges.first[second]
    opposed = ridges.forward[first] == ridges.forward[second]
    sheet, flip = connect(len(soup.cells), first // soup.dimension, second // soup.dimension, opposed)
    flip ^= (2 * np.bincount(sheet, flip) > np.bincount(sheet))[sheet]
    # Where more than two cells meet, sheets that are not closed by themselves form one shell.
    crowded = entries[sharing > 2]
    if len(crowded):
        keys = np.column_stack([ridges.first[crowded], sheet[crowded // soup.dimension]])
        pairs, counts = np.unique(keys, axis=0, return_counts=True)
        pairs = pairs[counts % 2 == 1]
        links = np.column_stack([pairs[:-1, 1], pairs[1:, 1]])[pairs[:-1, 0] == pairs[1:, 0]]
        sheet = groups(len(sheet), links)[sheet]
    return (np.cumsum(sheet == np.arange(len(sheet)), dtype=np.int32) - 1)[sheet], flip


def oriented(soup: Soup, ridges: Ridges) -> tuple[Soup, bool]:
    """Also says whether shells overlap. A shell inside another is a void, and overlapping ones are a union."""
    shell, flip = _shells(soup, ridges)
    areas, volumes = cell_measures(soup)
    volume = np.bincount(shell, np.where(flip, -volumes, volumes))
    soup = _flipped(soup, flip ^ (volume < 0)[shell])
    if len(volume) == 1 or len(ridges.open):
        return soup, False

    # Points just inside each shell, spread by area, and how many other shells hold each.
    order = np.argsort(shell, kind="stable")
    area = np.bincount(shell, areas)
    marks = (np.cumsum(area) - area)[:, None] + area[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    picked = order[np.searchsorted(np.cumsum(areas[order]), marks.ravel()).clip(max=len(order) - 1)]
    corners = soup.vertices[soup.cells[picked]]
    inward = -area_vectors(corners) / np.maximum(areas[picked], 1e-300)[:, None]
    points = corners.mean(axis=1) + inward * 1e-4 * (np.abs(volume) / np.maximum(area, 1e-300))[shell[picked], None]
    tree = Tree(soup)
    others = windings(tree.to_local(points), tree.vertices, tree.triangles, tree.boxes, tree.links) - 1
    others = others.reshape(-1, _SAMPLES).clip(min=0)
    # A shell that crosses a larger one is a void only if the file winds it the other way.
    is_crossing = others.min(axis=1) != others.max(axis=1)
    largest = np.argmax(np.abs(volume))
    is_void = (others.min(axis=1) % 2 == 1) | (is_crossing & (volume * volume[largest] < 0) & ~flip.any())
    return _flipped(soup, is_void[shell]), bool(is_crossing.any())
