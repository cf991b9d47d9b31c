"""From what has been learnt of a flow to the cells, steps and samples of each level."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from ..parameters import SHEDDING_REYNOLDS
from ..scheme.operators import diffusivities
from ..scheme.substeps import Subcycling
from .alignment import AlignedProblem
from .cells import Cells
from .resolution import LEVELS_TO_ASSESS, REFINEMENT, Choices, Outlets, Plan, Resolution
from .scales import Scales
from .steps import FIRST_LAYERS, LONG_GROWTH, are_long_steps_better, layer_steps, long_step
from .subcycling import first_small_tier

_FIRST_SNAPSHOTS = 32  # for pathlines, in a run whose data hardly change


def first_plan(problem: AlignedProblem, speed: float) -> Plan:
    return Plan(speed, Outlets.RESIST_ON_THE_WAY if problem.is_steady else Outlets.FREE)


@dataclass(frozen=True)
class Planner:
    """The resolutions of one problem under one plan."""

    problem: AlignedProblem
    scales: Scales
    choices: Choices
    plan: Plan

    def with_plan(self, plan: Plan) -> "Planner":
        return self if plan == self.plan else replace(self, plan=plan)

    @property
    def speed(self) -> float:
        return self.plan.speed

    @property
    def is_steady(self) -> bool:
        return self.problem.is_steady

    @property
    def reynolds(self) -> float:
        return self.speed * self.scales.width / self.problem.flow.nu

    @property
    def viscous_speed(self) -> float:
        """A speed below which inertia plays no part."""
        return 10 * max(diffusivities(self.problem.flow)) / self.scales.length

    @cached_property
    def cells(self) -> Cells:
        viscosities = self.scales.medium.viscosities(
            self.speed / self.scales.width, self.is_steady, self.plan.most_viscous
        )
        # An adaptation must not change the kind of step, which its marks are meant for.
        unadapted = Cells(self.problem, self.scales, self.choices, replace(self.plan, marks=None), viscosities, False)
        is_implicit = self.is_steady or are_long_steps_better(unadapted)
        return replace(unadapted, plan=self.plan, is_implicit=is_implicit)

    @property
    def is_out_of_reach(self) -> bool:
        return self.cells.is_out_of_reach

    @property
    def first_index(self) -> int:
        """A steady state on given fine cells begins on coarser ones, with negative indices, each twice the next."""
        if not (self.choices.cell_size and self.is_steady):
            return 0
        return -2 * max(math.floor(math.log2(self.cells.first_size / (2 * self.choices.cell_size)) - 0.5), 0)

    def resolution(self, index: int) -> Resolution:
        if index not in self._resolutions:
            self._resolutions[index] = self._resolution(index)
        return self._resolutions[index]

    @cached_property
    def _resolutions(self) -> dict[int, Resolution]:
        return {}

    def _resolution(self, index: int) -> Resolution:
        cells = self.cells
        grid, steps = cells.grid(index), layer_steps(cells, index)
        step, subcycling = float(steps.min()), None
        if (tier := self._first_small_tier) and (count := math.ceil(steps[tier - 1] / step - 1e-6)) > 1:
            step, subcycling = float(steps[tier - 1]), Subcycling(tier, count)
        steps_long = cells.is_implicit and not self.is_steady
        return Resolution(
            index=index,
            plan=self.plan,
            grid=grid,
            cell_size=cells.size(index),
            step=step,
            layers=FIRST_LAYERS * REFINEMENT**index * (LONG_GROWTH if steps_long else 1),
            viscosities=cells.viscosities,
            is_steady=self.is_steady,
            has_requests=bool(self.choices.requests and grid.marks),
            subcycling=subcycling,
            snapshot_interval=max(self._first_snapshot_interval / REFINEMENT**index, step),
            long_step=long_step(cells, index) if steps_long else None,
        )

    @property
    def _first_snapshot_interval(self) -> float:
        """For pathlines. It follows the data, and what the flow itself may shed."""
        duration = self.problem.times[-1] - self.problem.flow.initial_time
        crossing = self.scales.width / self.speed if self.reynolds > SHEDDING_REYNOLDS else math.inf
        return float(min(duration / _FIRST_SNAPSHOTS, self.scales.timing.period / 2, crossing / 2))

    @cached_property
    def _first_small_tier(self) -> int:
        """It is alike on all levels, so that they extrapolate.

        A drag and a varying viscosity must be renewed everywhere at each step, so they allow no substeps. Nor does an
        adaptation, which counts on a shorter step for the pressure too.
        """
        has_laws = self.scales.medium.responses is not None or self.scales.medium.laws is not None
        if self.cells.is_implicit or self.plan.marks or has_laws or not self.cells.marks:
            return 0
        grid = self.cells.grid(LEVELS_TO_ASSESS - 1)
        return first_small_tier(grid, self.cells.count(grid), max(diffusivities(self.problem.flow)), self.speed)
