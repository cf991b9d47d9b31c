"""The buffers of a batch of whole paths, and what the loop is told. A block has a column for each path."""

from typing import Any, NamedTuple

import numpy as np

from ...algebra.quads import quad
from ...fields.jit import call_native, inlined, inner
from ...fields.native import OK, STRIDE, new_rows
from ...sampling.layout import FieldFailure
from ...sampling.streams import NOISE_ROWS

# Rows that compiled fields read. GRADIENT has the slopes of the fluid's velocity along x, then y, then z.
POSITION, TIME, FLUID, SHEAR_RATE, VELOCITY, GRADIENT, NORMAL, PATCH, INPUT_ROWS = 0, 3, 4, 7, 8, 11, 20, 23, 24
LEG = 3  # in the query of a ray
# GAP is at most the distance to the nearest wall. CLEARANCE is how far the path is from touching one.
GAP, CLEARANCE = 24, 25
# What a path keeps from step to step. TRAVEL is what periodic faces took from its position, and
# WANDER the sum of its noise.
KEY, PATH, AGE, SPAN, WEIGHT, STEPS, STAYS, SOURCE, DECAY, DT, TRAVEL = range(26, 37)
WANDER, KEPT_ROWS = 39, 42
# What lasts for one step. SPENT is the share of it that is accounted for, and LUCK an exponential number.
NOISE, DRIFT, SIDES, LUCK, CHANCE, SPENT, FATE, USUAL, ROWS = 42, 45, 48, *range(51, 57)

# Columns of a path's start and of its end. A FATE that is not negative is the patch on which it ended.
START_TIME, START_SPAN, START_AGE, START_COLUMNS = 3, 4, 5, 6
END_FATE, END_AGE, END_WEIGHT, END_SUPPLY, END_TRAVEL, END_WANDER, END_COLUMNS = 3, 4, 5, 6, 7, 10, 13
ALIVE, TIME_UP, FADED, OUTLASTED, JAMMED, BLOCKED = -1, -2, -3, -4, -5, -6

# The compiled fields. WALL gives the normal and the patch, and LAW a wall's coefficient, ambient value and flux.
ROUGH_DISTANCE, DISTANCE, FIRST_HIT, WALL, LAW, REACTION, FORCE, STAGE, END, FIELD_COUNT = range(10)
# The settings of the last two.
DIRECTION, PER_SIDE, PER_STRIDE, SLOWEST, SCALE, RAMPS = range(6)
# What a patch is to a path. The radius of a particle keeps it from a solid one only.
SOLID, OPEN, JOINED = range(3)
# Entries of `Work.report`.
STEP_COUNT, FAILED_FIELD, FAILED_INPUT = range(3)


class Walk(NamedTuple):
    """How paths move, and what walls do to them. `fields` holds pairs of addresses, and `kinds` is by patch.

    A particle ends by chance, where a scalar's path loses weight. `margin` is the error of the rough distance, and
    `skin` the depth within which a ray may miss a wall. `periods` are 0 along an axis that does not wrap.
    """

    dimension: int
    diffusivity: float
    radius: float
    relaxation_time: float
    is_forced: bool
    is_particle: bool
    fields: np.ndarray
    kinds: np.ndarray
    margin: float
    skin: float
    periods: np.ndarray


class Current(NamedTuple):
    """The fluid's velocity at `times`, with straight lines between. It repeats after a `period` that is not 0.

    Paths go with it times `direction`. Their time runs at the rate `clock`, which is 0 in a steady state.
    """

    tables: np.ndarray
    times: np.ndarray
    period: float
    direction: float
    clock: float


class Pace(NamedTuple):
    """A usual step drifts by `stretch` times a cell's sides, and at most by `stride`. It lasts at most `longest`.

    Steps are `scale` times that, and each joins the noise of so many `draws`. With `ramps`, they begin short.
    """

    stretch: float
    stride: float
    longest: float
    scale: float
    draws: int
    ramps: bool
    most_steps: int


class Work(NamedTuple):
    """`here` has the paths where their step begins, and `ahead` where it leads. The lists hold columns of those."""

    here: np.ndarray
    ahead: np.ndarray
    query: np.ndarray
    answer: np.ndarray
    contacts: np.ndarray
    noise: np.ndarray
    bits: np.ndarray
    pending: np.ndarray
    chosen: np.ndarray
    table: np.ndarray
    report: np.ndarray


def new_work() -> Work:
    return Work(
        here=new_rows(ROWS),
        ahead=new_rows(ROWS),
        query=new_rows(INPUT_ROWS),
        answer=new_rows(4),
        contacts=new_rows(CLEARANCE + 1),
        noise=new_rows(NOISE_ROWS).view(np.float32),
        bits=new_rows(2).view(np.int32),
        pending=np.zeros(STRIDE, np.uint32),
        chosen=np.zeros(STRIDE, np.uint32),
        table=new_rows(1)[0],
        report=np.zeros(FAILED_INPUT + INPUT_ROWS),
    )


@inlined
def vector(block: np.ndarray, row: int, lane: int) -> Any:
    return quad(block[row, lane], block[row + 1, lane], block[row + 2, lane], 0.0)


@inlined
def put(block: np.ndarray, row: int, lane: int, values: Any) -> None:
    block[row, lane] = values[0]
    block[row + 1, lane] = values[1]
    block[row + 2, lane] = values[2]


@inner
def evaluate(walk: Walk, work: Work, field: int, count: int, source: np.ndarray) -> None:
    """Run a field on the first columns of `source`, into `work.answer`."""
    function, data = walk.fields[field, 0], walk.fields[field, 1]
    if count == 0 or call_native(function, count, 0.0, data, source.ctypes.data, work.answer.ctypes.data) == OK:
        return
    culprit = 0
    for lane in range(count):
        if not np.isfinite(work.answer[0, lane] + work.answer[1, lane] + work.answer[2, lane]):
            culprit = lane
    work.report[FAILED_FIELD] = field
    for row in range(INPUT_ROWS):
        work.report[FAILED_INPUT + row] = source[row, culprit]
    raise FieldFailure
