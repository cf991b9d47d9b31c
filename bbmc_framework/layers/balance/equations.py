"""The steady equations of one run, or those of one implicit step, as loads that vanish at their solution."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...model.walls import PathAction
from ...sampling.streams import stream_key
from ..parameters import WALL_PULL
from ..scheme.opening_laws import Moment
from ..scheme.paths import paths_per_round, thread_scratch
from ..scheme.setting import Setting
from ..scheme.state import Diverged
from ..scheme.viscosity import ViscosityField
from .paths import Field, add_rates
from .tiers import Tier
from .walls import add_hits, missed_fluxes, values_on_wall, wall_laws

_OVERFLOWING = 1e60
_NO_TABLE = np.zeros((0, CHANNELS))


class Iterate(NamedTuple):
    """`fields` are as in a `TimeLevel`. The lumped openings have `pressures`, and their laws `states`."""

    fields: np.ndarray
    pressures: np.ndarray
    states: np.ndarray


class Past(NamedTuple):
    """What an implicit step relaxes toward, with the source rate * (fields - u).

    The lumped openings relax toward `states` at their own rate, or without any have their steady ones.
    """

    fields: np.ndarray
    rate: float
    states: np.ndarray | None = None
    rate_of_states: float = 0.0

    def anchored(self, fields: np.ndarray, rate: float) -> "Past":
        """With a second source of that kind, which shortens the step."""
        whole = self.rate + rate
        return self._replace(fields=self.fields + rate / whole * (fields - self.fields), rate=whole) if rate else self


@dataclass(frozen=True)
class Stage:
    """The data are those at `time`. `stream` labels the random numbers, of which each point uses so many `rounds`.

    Outlets have `resistance` times the usual drag against backflow.
    """

    time: float
    stream: object
    rounds: int = 1
    resistance: float = 0.0
    past: Past | None = None

    @property
    def rate(self) -> float:
        return self.past.rate if self.past else 0.0

    @property
    def moment(self) -> Moment:
        if self.past is None or self.past.states is None:
            return Moment(self.time)
        return Moment(self.time, 1.0, self.past.rate_of_states, self.past.rate_of_states * self.past.states)


class WallState(NamedTuple):
    """For each quantity and wall point: what a path does there, a Robin law's length, the diffusivity and the pull."""

    actions: np.ndarray
    lengths: np.ndarray
    diffusivity: np.ndarray
    pull: np.ndarray

    def laws(self, depths: np.ndarray) -> np.ndarray:
        return np.array(
            [
                wall_laws(actions, lengths, depths, diffusivity, pull, is_velocity=index == 0)
                for index, (actions, lengths, diffusivity, pull) in enumerate(zip(*self, strict=True))
            ]
        )


class Equations:
    """On the finest `tier`. It holds scratch space, so each run needs its own, and it counts its `path_steps`."""

    def __init__(self, setting: Setting, tier: Tier) -> None:
        self.setting = setting
        self.tier = tier
        self.on = on = tier.on
        self.viscosity = ViscosityField(setting.formulas, on, setting.flow.nu) if setting.flow.viscosity else None
        self.path_steps = 0
        self._moments = on.loads.new_moments()
        assert tier.penalties is not None
        self._penalties = tier.penalties

    @property
    def paths_per_sweep(self) -> int:
        return len(self.setting.quantities) * len(self.on.fluid.weight) * paths_per_round(self.on.grid.dimension)

    def loads(self, iterate: Iterate, stage: Stage) -> np.ndarray:
        """With the shape (quantity, function, channel)."""
        setting, fields = self.setting, iterate.fields
        if not np.abs(fields).max() < _OVERFLOWING:  # or else a source that sees them would be blamed
            raise Diverged
        setting.seen.show(fields)
        log_viscosity = self.log_viscosity(fields, stage.time)
        laws = self.wall_state(fields, stage, log_viscosity).laws(self.tier.wall_depths)
        loads = np.empty_like(fields)
        for index, table in enumerate(fields):
            pull = _NO_TABLE if stage.past is None else stage.rate * (stage.past.fields[index] - table)
            pull[:, PRESSURE] = 0.0
            field = Field(
                velocity=fields[0],
                own=table,
                pull=pull,
                log_viscosity=_NO_TABLE if index else log_viscosity,
                rates=self.tier.sources.quickest * (index == 0) + stage.rate,
                depth=self.tier.room,
                time=float(stage.time),
                key=stream_key(stage.stream, index),
                rounds=stage.rounds,
            )
            fill = partial(self._fill, index, field, laws[index], self._given(index, iterate, stage.time))
            loads[index] = self.on.loads.total(fill, self._moments) - self._penalties.times(index, table)
        loads[0, :, PRESSURE] = setting.continuity.balanced(loads[0, :, PRESSURE]) if setting.continuity else 0.0
        self.path_steps += self.paths_per_sweep * stage.rounds
        return loads

    def missed(self, iterate: Iterate, stage: Stage) -> np.ndarray:
        """Tables of what the slopes miss of each quantity's flux into the walls that hold it; see `Instant`."""
        on, fields = self.on, iterate.fields
        self.setting.seen.show(fields)
        laws = self.wall_state(fields, stage, self.log_viscosity(fields, stage.time)).laws(self.tier.wall_depths)
        tables, fluxes = np.zeros(fields.shape, np.float32), np.empty((len(on.wall.area), CHANNELS))
        for index, data in enumerate(self.setting.quantities):
            given = self._given(index, iterate, stage.time)
            missed_fluxes(on.space, on.boundary, on.wall_normal, laws[index], index == 0, fields[index], given, fluxes)
            fluxes[:, PRESSURE] = 1.0
            loads = on.loads.of(on.boundary, fluxes.T * data.is_held)
            areas = loads[:, PRESSURE:]
            np.divide(loads[:, :PRESSURE], areas, out=tables[index, :, :PRESSURE], where=areas > 0)
        return tables

    def log_viscosity(self, fields: np.ndarray, time: float) -> np.ndarray:
        """Its table, which is empty unless it varies. The sources must see these `fields`."""
        return self.viscosity.logarithm(fields[0], time, self._moments) if self.viscosity else _NO_TABLE

    def wall_state(self, fields: np.ndarray, stage: Stage, log_viscosity: np.ndarray) -> WallState:
        on, setting = self.on, self.setting
        actions = np.array([data.actions for data in setting.quantities])
        lengths, diffusivity, pull = np.zeros((3, *actions.shape))
        # Fluid that enters by a wall carries all the paths beside it there.
        inflow = np.maximum(-np.einsum("nc,nc->n", values_on_wall(on, fields[0]), on.wall_normal), 0.0)
        for index, data in enumerate(setting.quantities):
            diffusivity[index] = data.quantity.diffusivity
            pull[index] = inflow + WALL_PULL * self.tier.speed
            if len(data.robin.points):
                lengths[index, data.robin.points] = data.robin.law(stage.time)[0]
        if len(log_viscosity):
            diffusivity[0] = np.exp(values_on_wall(on, log_viscosity)[:, 0])
        drag = setting.backflow.drag(fields[0], stage.resistance) if setting.backflow and stage.resistance else None
        is_open = setting.quantities[0].actions == PathAction.REFLECT
        pull[0, is_open] = 0.0 if drag is None else drag[is_open]
        return WallState(actions, lengths, diffusivity, pull)

    def _given(self, index: int, iterate: Iterate, time: float) -> np.ndarray:
        setting, data = self.setting, self.setting.quantities[index]
        given = data.wall_values(time).copy()
        if index and len(data.robin.points):
            lengths, ambient = data.robin.law(time)
            given[data.robin.points, 0] = np.where(np.isinf(lengths), 0.0, ambient)
        if index == 0 and setting.continuity:
            setting.outflow(time)  # it refuses a net flow into a closed region
            outlets = setting.outlet_pressure(time)
            given[:, PRESSURE] = setting.laws.imposed(outlets, iterate.pressures) if setting.laws else outlets
        return given

    def _fill(
        self, index: int, field: Field, laws: np.ndarray, given: np.ndarray, first: int, last: int, sums: np.ndarray
    ) -> None:
        on, data, work = self.on, self.setting.quantities[index], thread_scratch()
        if status := add_rates(data.transport, on.space, on.fluid, field, first, last, work, sums):
            data.explain(status, work.failure, (field.time, field.time))
        add_hits(on.space, on.boundary, on.wall_normal, laws, index == 0, field.own, given, first, last, sums)
