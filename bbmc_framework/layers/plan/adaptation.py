"""Whether to go on with finer cells everywhere, or to begin three new levels that are finer where it matters.

The levels of one error bar share their marks. So all their cells shrink alike, and no part of the error can hide
in cells that were never refined.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...splines.marks import Marks, marks_around
from .cost import MOST_BYTES, cost_of
from .planner import Planner
from .resolution import LEVELS_TO_ASSESS

_ORDER = 4  # of the squared error, in the size of the cells
_MOST_LEVELS, _HORIZON = 2, 4  # that one plan stands for, since indicators foresee little; and that its cost counts
_MOST_HALVINGS = 2.0  # of a cell by one plan
_WORTHWHILE = 0.7  # of the cost of going on; its cube for a further plan, since the last one's foresight has failed
_MOST_SAVED = 2.0  # the factor by which a plan can be expected to cut the cost of a level
_FIRST_RUNS = 2.0  # the cost of a first level with its replicas, in runs
_SMOOTH_PECLET = 60.0  # of a cell, up to which diffusion damps those waves within a few cells
_MARGIN = 1.3  # of the squared error, which the cells that surround the marked ones make up


@dataclass(frozen=True)
class Indicators:
    """For each piece: the `centre` and `size` of its cell, and its share of the squared error.

    The flow goes on to the piece `downstream`. `peclet` is that of a base cell along the flow.
    """

    centre: np.ndarray
    size: np.ndarray
    halvings: np.ndarray
    share: np.ndarray
    downstream: np.ndarray
    peclet: np.ndarray


@dataclass(frozen=True)
class Adaptation:
    """Three levels from `index` on, with these marks. `saving` is their cost over that of going on."""

    marks: Marks | None
    index: int
    saving: float


def adaptation(
    planner: Planner, last: int, indicators: Indicators, excess: float, most_seconds: float
) -> Adaptation | None:
    """The level `last` has these indicators, and an error of `excess` times its tolerance.

    No level may cost over `most_seconds`.
    """
    wanted = int(np.clip(math.ceil(math.log2(excess)), 1, _HORIZON))
    if cost_of(planner, last + _MOST_LEVELS).seconds > _MOST_SAVED * most_seconds:
        wanted = 1
    levels = min(wanted, _MOST_LEVELS)
    dimension = len(indicators.size)
    goal = max(1 / (1.2 * excess), 0.5**levels) ** 2
    going_on = sum(cost_of(planner, last + 1 + k).seconds for k in range(wanted))
    options = []
    for finer in range(levels + 1):
        first = last + finer - (LEVELS_TO_ASSESS - 1)
        marks = _marks(indicators, finer / 2, _MARGIN * goal, dimension)
        snapped = planner.resolution(first).grid.with_marks(marks).snapped_marks()
        other = planner.with_plan(replace(planner.plan, marks=snapped))
        costs = [cost_of(other, first + k) for k in range(LEVELS_TO_ASSESS + wanted - levels)]
        grid = other.resolution(last + finer).grid
        gained = finer / 2 + grid.halvings_of(grid.cell_of(indicators.centre)) - indicators.halvings
        shortfall = max(float(indicators.share @ 0.5 ** (_ORDER * gained)) / goal, 1.0) ** (dimension / _ORDER)
        seconds = (sum(cost.seconds for cost in costs) + (_FIRST_RUNS - 1) * costs[0].seconds) * shortfall
        if (third := costs[LEVELS_TO_ASSESS - 1]).bytes < MOST_BYTES and third.seconds < most_seconds:
            options.append(Adaptation(snapped, first, seconds / going_on))
    worthwhile = [option for option in options if option.saving < _WORTHWHILE ** (3 if planner.plan.marks else 1)]
    return min(worthwhile, key=lambda option: option.saving, default=None)


def _marks(indicators: Indicators, base: float, goal: float, dimension: int) -> Marks | None:
    """Those that even out the cells' errors and leave the share `goal`, on base cells halved `base` times more."""
    score, halvings = np.log2(np.maximum(indicators.share, 1e-30)) / (_ORDER + dimension), indicators.halvings
    for threshold in np.arange(score.max(), score.max() - 8, -0.05):
        wanted = np.rint(indicators.halvings + (score - threshold).clip(0, _MOST_HALVINGS) - base + 0.01).clip(0)
        halvings = np.minimum(wanted, indicators.halvings + _MOST_HALVINGS)
        if indicators.share @ 0.5 ** (_ORDER * (halvings + base - indicators.halvings)) <= goal:
            break
    return _carried_downstream(indicators, halvings, 2 ** (1 - base))


def _carried_downstream(indicators: Indicators, halvings: np.ndarray, growth: float) -> Marks | None:
    """Fast flow into larger cells sends waves back upstream. The first level's base cells are `growth` times these."""
    needed = np.ceil(np.log2(np.maximum(growth * indicators.peclet / _SMOOTH_PECLET, 1)))
    fast, halvings = np.flatnonzero(needed[indicators.downstream] > 0), halvings.astype(float)
    following = indicators.downstream[fast]
    while ((passed := np.minimum(halvings[fast], needed[following])) > halvings[following]).any():
        np.maximum.at(halvings, following, passed)
    return marks_around(indicators.centre, indicators.size / 2, halvings)
