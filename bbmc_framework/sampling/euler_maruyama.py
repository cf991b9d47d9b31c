"""The Euler-Maruyama move that all paths share, as formulas, so that it runs as one loop over a batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fields.graph import COORDINATES, TIME, ZERO, Node, substitute
from ..fields.jit import call_native, inlined
from ..fields.loop import BLOCKS, OUTPUT, Loop, Row, setting, stored
from ..fields.native import OK, RAISED, Native
from ..fields.program import compile_loop
from . import layout as at
from .layout import FieldFailure, Physics, Workspace
from .streams import EXPONENTIAL, GAUSSIAN

# The blocks in the loop's table, besides the path block that it writes, and then its settings.
_START, _DRIFT, _LANES = range(BLOCKS)
_DT, _SPREAD = range(2)


def compile_move(
    dimension: int, source: Sequence[Node], clearance: Node | None, margin: float, has_bridge: bool
) -> Native:
    """It advances paths as if there were no wall, and leaves in `Workspace.lanes` what a wall may undo."""
    dt, spread, axes = setting(_DT), setting(_SPREAD), range(dimension)
    start: list[Any] = [stored(_START, at.POSITION + axis) for axis in axes]
    # r <- r - v dt + dw
    move = [spread * _noise(GAUSSIAN + axis) - stored(_DRIFT, axis) * dt for axis in axes]
    end = [start[axis] + move[axis] for axis in axes]
    outputs = _rows(OUTPUT, at.POSITION, end) | _rows(_LANES, at.ORIGIN, start)
    outputs |= _rows(OUTPUT, at.KEY, [stored(_START, at.KEY)])

    # Mid-step time is second order, and never the initial instant, where a source may be singular.
    rates = substitute(source, _placed(start) | {TIME: TIME - dt / 2})
    outputs |= _rows(_LANES, at.RATE, rates)
    updates = _adding([dt * rate for rate in rates])
    if clearance is None:
        return compile_loop(Loop(outputs, updates, {}, tuple(rates)))

    before: Any = stored(_START, at.CLEARANCE)
    (after,) = substitute([clearance], _placed(end))
    outputs |= _rows(OUTPUT, at.CLEARANCE, [after]) | _rows(_LANES, at.OLD_CLEARANCE, [before])
    # A move needs no ray if the clear balls at its two ends cover it, and its bridge meets no wall.
    cover = before + after - 2 * margin
    is_open = cover * np.abs(cover) <= sum((each * each for each in move), ZERO)
    may_touch = before * after <= spread * spread / 2 * _noise(EXPONENTIAL) if has_bridge else after <= ZERO
    return compile_loop(Loop(outputs, updates, _rows(_LANES, at.IS_NEAR, [is_open | may_touch]), (*rates, after)))


def compile_arrival(initial: Sequence[Node], weight_row: int) -> Native:
    """It adds the initial field to the value of each path."""
    values = substitute(initial, _placed([stored(OUTPUT, at.POSITION + axis) for axis in range(3)]))
    weighted = [stored(OUTPUT, weight_row) * each for each in values] if weight_row else values
    return compile_loop(Loop({}, _adding(weighted), {}, tuple(values)))


def _noise(row: int) -> Any:
    return stored(_LANES, at.NOISE + row, is_single=True)


def _placed(position: Sequence[Node]) -> dict[Node, Any]:
    return dict(zip(COORDINATES, position, strict=False))


def _rows(block: int, first: int, formulas: Sequence[Node]) -> dict[Row, Node]:
    return {Row(block, index): each for index, each in enumerate(formulas, first)}


def _adding(terms: Sequence[Node]) -> dict[Row, Node]:
    return _rows(OUTPUT, at.VALUE, [stored(OUTPUT, index) + each for index, each in enumerate(terms, at.VALUE)])


@inlined
def move_paths(
    physics: Physics, work: Workspace, start: np.ndarray, drift: np.ndarray, path: np.ndarray,
    count: int, time: float, dt: float,
) -> bool:  # fmt: skip
    """Returns whether all is finite."""
    table = work.lanes[at.TABLE]
    table[_START] = np.uint64(start.ctypes.data).view(np.float64)
    table[_DRIFT] = np.uint64(drift.ctypes.data).view(np.float64)
    table[_LANES] = np.uint64(work.lanes.ctypes.data).view(np.float64)
    table[BLOCKS + _DT] = dt
    table[BLOCKS + _SPREAD] = np.sqrt(2 * physics.diffusivity * dt)  # each component of dw has the variance 2 nu dt
    return bool(_run(physics, work, at.FLIGHT, path, count, time))


@inlined
def arrive(physics: Physics, work: Workspace, path: np.ndarray, count: int, time: float) -> bool:
    return bool(_run(physics, work, at.ARRIVAL, path, count, time))


@inlined
def _run(physics: Physics, work: Workspace, field: int, path: np.ndarray, count: int, time: float) -> bool:
    function, data, table = physics.fields[field, 0], physics.fields[field, 1], work.lanes[at.TABLE].ctypes.data
    status = call_native(function, count, time, data, table, path.ctypes.data) if count > 0 else OK
    if status == RAISED:
        raise FieldFailure
    return bool(status == OK)
