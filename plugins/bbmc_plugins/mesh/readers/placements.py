"""Meshes that transforms place."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError

from ..soup import Soup, check_count, check_indices, joined

MAX_PLACEMENTS, MAX_NESTING = 100_000, 64


class Placement(NamedTuple):
    soup: Soup
    matrix: np.ndarray


def placed(placements: Sequence[Placement]) -> Soup:
    if len(placements) > MAX_PLACEMENTS:
        raise InputError(f"objects are placed more than the limit of {MAX_PLACEMENTS} times")
    if not placements:
        raise InputError("the file has no faces")
    check_count(sum(len(each.soup.cells) for each in placements))
    moved = [
        replace(
            soup,
            vertices=soup.vertices @ matrix[:3, :3].T + matrix[:3, 3],
            cells=soup.cells[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else soup.cells,
        )
        for soup, matrix in placements
    ]
    whole = joined(moved)
    check_indices(whole.vertices, whole.cells)
    return whole


def unique_name(name: str, taken: set[str]) -> str:
    """Later ones of the same name count up from its own number, if it ends in one."""
    stem, _, number = name.rpartition("_")
    stem, count = (stem, int(number)) if stem and number.isdecimal() else (name, 0)
    while name in taken:
        count += 1
        name = f"{stem}_{count}"
    taken.add(name)
    return name
