"""The buffers of a batch of paths. Every block has one row for each quantity and one column a path."""

from typing import NamedTuple

import numpy as np

from ..fields.jit import call_native, inlined, inner
from ..fields.native import STRIDE, new_rows
from .streams import NOISE_ROWS

# Rows of a path block. CLEARANCE is the distance to the wall. VALUE is the weight gathered so far, and
# is followed by `Physics.extra_rows` more.
POSITION, KEY, CLEARANCE, DRIFT, VALUE = 0, 3, 4, 5, 8

# Rows of `Workspace.lanes`, which has one column a path. ORIGIN is where the step began, and RATE the source
# there. JUMP is what reflections added to the move. IS_NEAR holds bits, and the rows from NOISE single precision.
ORIGIN, OLD_CLEARANCE, JUMP, IS_NEAR, TABLE, NOISE, RATE = 0, 3, 4, 7, 8, 9, 9 + NOISE_ROWS
# Rows of `Workspace.legs`, which has one column for each path that may have met a wall.
START, LEG, HIT, SPENT, LEG_ROWS = 0, 3, 6, 7, 8
# Rows of `Workspace.ends`, which has one column for each path that ended. SHARE is the part of the step
# taken before the wall. BEFORE is the clearance at the start of the step.
POINT, WHEN, SHARE, BEFORE, END_KEY, END_ROWS = 0, 3, 4, 5, 6, 7

# The compiled fields of a `Physics`. Those from WALL_VALUE on read each point's time from a fourth row.
DISTANCE, FIRST_HIT, NEAREST_WALL, INITIAL, GUESS, SOURCE, WALL_VALUE, TIMED_SOURCE, BOUNCE, TURN = range(10)
FLIGHT, ARRIVAL, FIELD_COUNT = 10, 11, 12  # see `euler_maruyama`

WALL_RULES = ("bridge", "segment", "projection")
BRIDGE, SEGMENT, PROJECTION = range(3)
NO_SOURCE, INTEGRAL, WEIGHTED, SINGLE = range(4)

# Entries of `Workspace.report`.
STEPS, LOST, LOST_AT, FAILED_FIELD, FAILED_COUNT, FAILED_TIME, FAILED_BRANCH, REPORT_SIZE = 0, 1, 2, 5, 6, 7, 8, 9


class Physics(NamedTuple):
    """What compiled code knows of one transported quantity. `fields` holds pairs of addresses.

    With the rule WEIGHTED, the last of the `extra_rows` is the path's `weight_row`.
    """

    dimension: int
    width: int
    vectors: int
    diffusivity: float
    fields: np.ndarray
    has_walls: bool
    wall_rule: int
    margin: float
    length: float
    bounces: bool
    mirrors: bool
    source_rule: int
    source_rate: float
    extra_rows: int
    label: int
    weight_row: int


class Workspace(NamedTuple):
    lanes: np.ndarray
    legs: np.ndarray
    ends: np.ndarray
    query: np.ndarray
    answer: np.ndarray
    noise: np.ndarray
    end_noise: np.ndarray
    bits: np.ndarray
    near: np.ndarray
    ended: np.ndarray
    touched: np.ndarray
    report: np.ndarray


def new_workspace(width: int) -> Workspace:
    lanes = new_rows(RATE + max(width, 3) + 1)
    return Workspace(
        lanes=lanes,
        legs=new_rows(LEG_ROWS),
        ends=new_rows(END_ROWS),
        query=new_rows(6),
        answer=new_rows(max(width, 7)),
        noise=lanes[NOISE:RATE].view(np.float32),
        end_noise=new_rows(NOISE_ROWS).view(np.float32),
        bits=new_rows(2).view(np.int32),
        near=np.zeros(STRIDE, np.uint32),
        ended=np.zeros(STRIDE, np.uint32),
        touched=np.zeros(STRIDE, np.uint32),
        report=np.zeros(REPORT_SIZE),
    )


class FieldFailure(Exception):
    """A field raised or gave a value that is not finite. The workspace holds which, and its input."""


@inlined
def evaluate(
    physics: Physics, work: Workspace, field: int, count: int, time: float, source: np.ndarray, target: np.ndarray
) -> None:
    """Run a field on the rows that start at `source`, into the rows that start at `target`."""
    function, data = physics.fields[field, 0], physics.fields[field, 1]
    if count > 0 and call_native(function, count, time, data, source.ctypes.data, target.ctypes.data) != 0:
        for row in range(min(len(source), len(work.query))):
            copy_row(source[row], work.query[row], count)
        work.report[FAILED_FIELD], work.report[FAILED_COUNT] = field, count
        work.report[FAILED_TIME], work.report[FAILED_BRANCH] = time, physics.label
        raise FieldFailure


@inner
def copy_row(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def fill_row(target: np.ndarray, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inner
def add_row(source: np.ndarray, factor: float, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@inner
def gather_row(source: np.ndarray, index: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[index[i]]
