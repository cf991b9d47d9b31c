"""Profiles as a compiled function of position and speed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bbmc_framework import kernel

from .elements import Elements
from .outline import Outline
from .profiles import Profiles

_BINS_PER_CELL = 4  # a bin then lists about three cells


class Lookup:
    """The velocity at a mean speed of 1, along the inward normal of the nearest face."""

    def __init__(self, outlines: Sequence[Outline], profiles: Profiles) -> None:
        mesh = profiles.mesh
        frames = []
        grids = []
        lists: list[np.ndarray] = []
        counts: list[np.ndarray] = []
        for number, outline in enumerate(outlines):
            cells = np.flatnonzero(mesh.face == number)
            corners = outline.face.to_plane(mesh.vertices[mesh.cells[cells]])
            low = corners.min(axis=(0, 1))
            sides = np.ptp(corners, axis=(0, 1))
            size = (sides.prod() / (_BINS_PER_CELL * len(cells))) ** (1 / len(sides))
            shape = np.append(sides // size + 1, 1)[:2].astype(int)
            listed, count = _binned(_padded((corners - low) / size, 2), shape)
            frames.append(_frame(outline, low, size))
            grids.append([*shape, sum(map(len, counts))])
            lists.append(cells[listed])
            counts.append(count)
        self._tables = {
            "frames": np.array(frames),
            "grids": np.array(grids, np.int64),
            "starts": np.append(0, np.concatenate(counts).cumsum()),
            "listed": np.concatenate(lists),
            "cells": _cell_table(mesh),
            # A segment is a triangle whose third coordinate is zero.
            "nodes": mesh.cell_nodes[:, range(6) if mesh.cells.shape[1] == 3 else [0, 1, 0, 2, 0, 0]].astype(np.int64),
            "log_speeds": profiles.log_speeds,
            "shapes": profiles.shapes,
        }

    def __call__(self, x: Any, speed: Any) -> Any:
        # Rows of zeros, not constants, let every inlet share one compiled kernel.
        zero = x[0] * 0.0
        varies = len(self._tables["log_speeds"]) > 1
        return _velocity(*[*x, zero][:3], zero + speed if varies else zero, **self._tables)[: len(x)]


def _padded(rows: np.ndarray, width: int) -> np.ndarray:
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, width - rows.shape[-1])])


def _frame(outline: Outline, low: np.ndarray, size: float) -> np.ndarray:
    """Rows: the corner of the bins, two axes in units of a bin, the inward normal, and the warp with a reach."""
    face = outline.face
    frame = np.zeros((5, 3))
    frame[0] = _padded(face.from_plane(low), 3)
    frame[1 : 1 + len(face.axes)] = _padded(face.axes / size, 3)
    frame[3] = _padded(-face.normal, 3)
    frame[4, :2] = face.warp, outline.radius
    return frame


def _cell_table(mesh: Elements) -> np.ndarray:
    """For each barycentric coordinate its gradient and the cell's height, and then the first corner."""
    table = np.zeros((len(mesh.cells), 4, 4))
    count = mesh.cells.shape[1]
    table[:, :count, :3] = _padded(mesh.gradients, 3)
    table[:, :count, 3] = 1 / np.linalg.norm(mesh.gradients, axis=2)
    table[:, 3, :3] = _padded(mesh.vertices[mesh.cells[:, 0]], 3)
    return table


def _binned(corners: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose boxes reach each bin, or else the nearest cell, as one list; and how many each bin has."""
    first = corners.min(axis=1).astype(int).clip(max=shape - 1)
    spans = corners.max(axis=1).astype(int).clip(max=shape - 1) - first + 1
    sizes = spans.prod(axis=1)
    cells = np.arange(len(corners)).repeat(sizes)
    rank = np.arange(len(cells)) - (sizes.cumsum() - sizes)[cells]
    bins = (first[cells] + np.column_stack(np.divmod(rank, spans[cells, 1]))) @ [shape[1], 1]
    empty = np.flatnonzero(np.bincount(bins, minlength=shape.prod()) == 0)
    nearest = KDTree(corners.mean(axis=1)).query(np.column_stack(np.divmod(empty, shape[1])) + 0.5)[1]
    bins = np.append(bins, empty)
    return np.append(cells, nearest)[np.argsort(bins, kind="stable")], np.bincount(bins)


@kernel(outputs=3)
def _velocity(
    x: float,
    y: float,
    z: float,
    speed: float,
    frames: Any,
    grids: Any,
    starts: Any,
    listed: Any,
    cells: Any,
    nodes: Any,
    log_speeds: Any,
    shapes: Any,
) -> tuple[float, float, float]:
    least_gap = np.inf
    face = cell = -1
    a = b = c = 0.0
    for trial_face in range(len(frames)):
        frame = frames[trial_face]
        dx, dy, dz = x - frame[0, 0], y - frame[0, 1], z - frame[0, 2]
        height = max(abs(dx * frame[3, 0] + dy * frame[3, 1] + dz * frame[3, 2]) - frame[4, 0], 0.0)
        if not height < min(least_gap, frame[4, 1]):  # most points that are asked about lie on other walls
            continue
        row = int(min(max(dx * frame[1, 0] + dy * frame[1, 1] + dz * frame[1, 2], 0.0), grids[trial_face, 0] - 1.0))
        column = int(min(max(dx * frame[2, 0] + dy * frame[2, 1] + dz * frame[2, 2], 0.0), grids[trial_face, 1] - 1.0))
        number = grids[trial_face, 2] + row * grids[trial_face, 1] + column
        for entry in range(starts[number], starts[number + 1]):
            table = cells[listed[entry]]
            dx, dy, dz = x - table[3, 0], y - table[3, 1], z - table[3, 2]
            second = dx * table[1, 0] + dy * table[1, 1] + dz * table[1, 2]
            third = dx * table[2, 0] + dy * table[2, 1] + dz * table[2, 2]
            first = 1 - second - third
            outside = max(-first * table[0, 3], -second * table[1, 3], -third * table[2, 3], 0.0)
            if height + outside < least_gap:
                least_gap = height + outside
                face = trial_face
                cell = listed[entry]
                a, b, c = max(first, 0.0), max(second, 0.0), max(third, 0.0)
                if outside == 0:
                    break
    if cell < 0:
        return 0.0, 0.0, 0.0
    total = a + b + c
    a, b, c = a / total, b / total, c / total
    functions = (a * (2 * a - 1), b * (2 * b - 1), c * (2 * c - 1), 4 * a * b, 4 * a * c, 4 * b * c)

    panel = 0
    weights = (1.0, 0.0, 0.0)
    if len(log_speeds) > 1:
        log_speed = min(max(np.log(abs(speed) + 1e-300), log_speeds[0]), log_speeds[-1])
        while log_speeds[panel + 2] < log_speed:
            panel += 2
        s = (log_speed - log_speeds[panel]) / (log_speeds[panel + 2] - log_speeds[panel])
        weights = ((1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1))
    value = 0.0
    for knot in range(min(len(log_speeds), 3)):
        for node in range(6):
            value += weights[knot] * functions[node] * shapes[panel + knot, nodes[cell, node]]
    return value * frames[face, 3, 0], value * frames[face, 3, 1], value * frames[face, 3, 2]
