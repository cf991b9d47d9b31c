"""What is wanted besides the velocity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import finite, whole
from ..errors import InputError, blaming, unknown
from .components import PressureField
from .flow import Flow, matching
from .streamlines import Streamlines
from .totals import Total

MAX_PATHS = 100
PATCH_OUTPUTS = ("forces", "torques", "flow_rates", "fluxes", "pressures", "walls")
# Keys that are younger than totals. A plugin's total of the same name keeps it.
UNREGISTERED = ("drops", "dispersion", "tortuosity")
# Names that a result and its files use for something else.
_RESERVED = {
    *PATCH_OUTPUTS,
    *("volume", "streamlines"),
    *("velocity", "pressure", "scalars", "gradient", "vorticity", "shear", "contributions", "mass_imbalance"),
    *("format", "title", "status", "probes", "history", "statistics", "warnings", "stats", "archive", "state"),
    *("time", "point", "component", "direction", "position", "inside", "samples", "exact", "x", "y", "z"),
}
_RESERVED_ENDINGS = ("sensitivities", "_stderr", "_error", "_name")


@dataclass(frozen=True, kw_only=True)
class Output:
    """The keys of `[output]`.

    `sensitivities` names parameters. `paths` is a number of trees to keep. `gradient`, `vorticity` and
    `shear` are given at probes. `forces`, `torques` (about `center`), `flow_rates` and `fluxes` of scalars
    list patches or globs. `statistics` is a start and an end, between which each total is followed at every step.
    `mean_velocity` is the integral of the velocity over the volume of the domain's bounds.
    `pressures` are means on patches, and each of the `sections` has a `center` and a `normal`. `walls` are the
    patches to map, and `volume` keeps the whole field. `totals` are further ones, by the names to report them under.
    Each of the `drops` names two patches or sections, and is the mean pressure on the first less that on the second.
    With `repeat`, the window of `statistics` is one period of the data, and all outputs are of the periodic state.
    In a periodic domain, `dispersion` names scalars whose tensor is wanted, and `tortuosity` is that of the pores.
    """

    sensitivities: Sequence[str] = ()
    contributions: bool = False
    paths: int | bool = 0
    gradient: bool = False
    vorticity: bool = False
    shear: bool = False
    forces: Sequence[str] = ()
    torques: Sequence[str] = ()
    center: Sequence[float] | None = None
    flow_rates: Sequence[str] = ()
    fluxes: Sequence[str] = ()
    statistics: Sequence[float] | None = None
    mean_velocity: bool = False
    pressures: Sequence[str] = ()
    sections: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    walls: Sequence[str] = ()
    volume: bool = False
    streamlines: Streamlines | None = None
    totals: Mapping[str, Total] = field(default_factory=dict)
    drops: Mapping[str, Sequence[str]] = field(default_factory=dict)
    repeat: bool = False
    dispersion: Sequence[str] = ()
    tortuosity: bool = False

    def __post_init__(self) -> None:
        count = 3 * self.paths if isinstance(self.paths, bool) else self.paths
        object.__setattr__(self, "paths", whole("paths", count, 0, MAX_PATHS))
        for name in ("sensitivities", "dispersion", *PATCH_OUTPUTS):
            names = getattr(self, name)
            object.__setattr__(self, name, tuple(dict.fromkeys([names] if isinstance(names, str) else names)))
        for name, total in self.totals.items():
            if not isinstance(total, Total):
                raise InputError(f"totals: {name!r} must be an instance of Total, not {total!r}")
            if not name.isidentifier() or name in _RESERVED or name.endswith(_RESERVED_ENDINGS):
                raise InputError(f"totals: a result cannot hold a total named {name!r}; choose another name")
        object.__setattr__(self, "drops", _pairs(self.drops))
        for name in UNREGISTERED:
            if getattr(self, name) and name in self.totals:
                raise InputError(
                    f"totals: the name {name!r} is taken by the {name} that are asked for; choose another name"
                )
        if self.statistics is not None:
            window = tuple(finite("each time of statistics", each) for each in np.ravel(self.statistics))
            if len(window) != 2 or window[0] >= window[1]:
                raise InputError(f"statistics must be a start and a later end, not {self.statistics!r}")
            object.__setattr__(self, "statistics", window)

    @property
    def of_fields(self) -> list[str]:
        """The requests that need a whole field, not only samples at the probes."""
        return [
            *(
                name
                for name in ("gradient", "vorticity", "shear", "walls", "volume", "streamlines", "repeat")
                if getattr(self, name)
            ),
            *self._total_names,
        ]

    @property
    def _total_names(self) -> list[str]:
        return [*self._registered, *(name for name in UNREGISTERED if getattr(self, name)), *self.totals]

    @property
    def _registered(self) -> dict[str, dict[str, Any]]:
        """The arguments of the registered totals that its own keys ask for."""
        found: dict[str, dict[str, Any]] = {
            name: {"patches": getattr(self, name)} for name in PATCH_OUTPUTS if getattr(self, name)
        }
        if self.walls:
            found["mean_shears"] = found.pop("walls")
        found |= {"sections": {"planes": self.sections}} if self.sections else {}
        found |= {"mean_velocity": {}} if self.mean_velocity else {}
        return found | ({"torques": {"patches": self.torques, "center": self.center}} if self.torques else {})

    def check(self, flow: Flow) -> None:
        for name in PATCH_OUTPUTS:
            with blaming(f"output.{name}"):
                for pattern in getattr(self, name):
                    matching(pattern, flow.domain.patches)
        for name, pair in self.drops.items():
            with blaming(f"output.drops.{name}"):
                self._check_drop(pair, flow)
        for name in self.dispersion:
            if name not in flow.scalars:
                with blaming("output.dispersion"):
                    raise unknown("scalar", name, flow.scalars)
        if flow.particles and "particles" in self.totals:
            raise InputError("output: a total named 'particles' cannot go with particles; choose another name")
        if flow.dimension == 1 and (self.torques or self.vorticity):
            raise InputError("output: a 1D flow has no torque and no vorticity")
        for name in ("walls", "volume", "streamlines"):
            if getattr(self, name) and (flow.dimension == 1 or not (flow.domain.bounded or name == "walls")):
                raise InputError(f"output.{name}: it needs a {'bounded ' * (name != 'walls')}2D or 3D domain")
        if self.streamlines:
            with blaming("output.streamlines"):
                self.streamlines._check(flow)
        if self.center is not None and len(self.center) != flow.dimension:
            raise InputError(f"output.center: expected {flow.dimension} coordinates")
        if self.fluxes and not flow.scalars:
            raise InputError("output.fluxes: the flow has no scalar; for the volume, ask for flow_rates")
        if self.shear and not flow.domain.patches:
            raise InputError("output.shear: the domain has no wall")
        if self.contributions and (taken := {"initial", "pressure", "force"} & set(flow.domain.patches)):
            raise InputError(f"output.contributions: the patch name {taken.pop()!r} is also that of another part")
        if self.repeat:
            self._check_repeat(flow)

    def _check_repeat(self, flow: Flow) -> None:
        if self.statistics is None:
            raise InputError("output.repeat: give one period of the data, as statistics = [start, end]")
        if not flow.domain.bounded:
            raise InputError("output.repeat: it needs a bounded domain")
        for name in ("streamlines", "contributions", "paths"):
            if getattr(self, name):
                raise InputError(f"output.{name}: they would end with one period, so they cannot go with repeat")

    def _check_drop(self, pair: Sequence[str], flow: Flow) -> None:
        if flow.pressure != "solve" and not isinstance(flow.pressure, PressureField):
            raise InputError('it needs the pressure; use pressure.type = "solve" or "field"')
        for place in pair:
            if place not in self.sections:
                try:
                    matching(place, flow.domain.patches)
                except InputError:
                    raise unknown("patch or section", place, [*flow.domain.patches, *self.sections]) from None

    def _check_window(self, start: float, end: float) -> None:
        """The run goes from `start` to `end`."""
        if self.streamlines and self.streamlines.time is not None and not start <= self.streamlines.time < end:
            raise InputError(f"output.streamlines: the time must lie within the run, from {start:g} to {end:g}")
        if self.statistics is None:
            return
        if np.isinf(end):
            raise InputError('output.statistics: a steady state has none; give probes.times, not "steady"')
        if self.statistics[0] < start or self.statistics[1] > end:
            raise InputError(f"output.statistics: the window must lie within the run, from {start:g} to {end:g}")
        if self.repeat and not np.allclose(self.statistics, (start, end), rtol=0, atol=1e-12 * (end - start)):
            raise InputError(
                f"output.repeat: statistics must go from the initial time to the last probe time, {start:g} to {end:g}"
            )
        if not (self._total_names or self.repeat):
            raise InputError(f"output.statistics: they are of totals, so ask for one of {', '.join(PATCH_OUTPUTS)}")


def _pairs(drops: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(drops, Mapping):
        raise InputError(f"drops must give a name to each pair of patches or sections, not {drops!r}")
    for name, pair in drops.items():
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not all(isinstance(place, str) for place in pair):
            raise InputError(f"drops.{name} must be the names of two patches or sections, not {pair!r}")
    return {name: tuple(pair) for name, pair in drops.items()}
