"""One run, marched from its initial fields to the last probe time, a task at a time."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ...running.problem import Problem
from ..parameters import FIRST_TOLERANCE, TRANSIENT_TOLERANCE
from ..scheme.quantities import Quantities
from ..scheme.state import Diverged, Step, TimeLevel
from ..scheme.stepper import Stepper
from ..scheme.wall_maps import with_size
from .levels import layer_times
from .runs import Run, layers_in_a_task, workspace_of
from .statistics import History

_FIRST_ROUNDS = 8  # times the usual paths, since the initial field may be rough
_STARTING_LAYERS = 3  # whose pressure holds the impulse that starts the flow
_PRESSURE_TRIALS = 4
_TRACED_SNAPSHOTS = 65  # between which pathlines take the field as linear in time
_BACKFLOW_STRIDE = 4  # layers; only a share is reported
_EVEN_SNAPSHOTS, _EARLY_SNAPSHOTS, _PROBED_SNAPSHOTS = 16, 5, 10


@dataclass
class Stretch:
    """What a task adds to a run: the quantities at probe times, and the snapshots. It ends at `level`.

    `history` is its part of the window of the statistics. `outlet_volumes` are the integrals of `outlet_flows`, and
    `shear_integral` that of the wall map over the window.
    """

    level: TimeLevel
    layers: int
    quantities: list[Quantities] = field(default_factory=list)
    snapshots: list[np.ndarray] = field(default_factory=list)
    path_steps: int = 0
    history: History | None = None
    outlet_volumes: np.ndarray = field(default_factory=lambda: np.zeros(2))
    shear_integral: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def then(self, later: "Stretch") -> "Stretch":
        return replace(
            later,
            quantities=self.quantities + later.quantities,
            snapshots=self.snapshots + later.snapshots,
            history=self.history.then(later.history) if self.history else later.history,
            outlet_volumes=self.outlet_volumes + later.outlet_volumes,
            shear_integral=self.shear_integral + later.shear_integral,
        )


def snapshot_times(start: float, problem: Problem) -> np.ndarray:
    """The same at every level, so that levels can be compared along the way."""
    times, output = problem.times, problem.output
    shares = [
        *np.arange(1, _EVEN_SNAPSHOTS) / _EVEN_SNAPSHOTS,
        *0.5 ** np.arange(1, _EARLY_SNAPSHOTS + 1) / _EVEN_SNAPSHOTS,
    ]
    probed = times[np.linspace(len(times) - 1, 0, _PROBED_SNAPSHOTS).round().astype(int)]
    if output.streamlines:
        released = start if output.streamlines.time is None else output.streamlines.time
        probed = np.append(probed, np.linspace(released, times[-1], _TRACED_SNAPSHOTS))
    probed = np.append(probed, times if output.volume else [])
    return np.asarray(np.unique([start, *start + (times[-1] - start) * np.array(shares), *probed]))


def begin(problem: Problem, run: Run) -> Stretch:
    """The initial fields. A solved pressure is not known at that time."""
    workspace, start = workspace_of(problem, run), problem.flow.initial_time
    with workspace.stepper(run) as stepper:
        level = stepper.initial_level()
        quantities = (
            [workspace.quantities(run, stepper).of(level.fields, start, None)] if problem.times[0] == start else []
        )
    return Stretch(level, 0, quantities, [level.fields] * (run.member == 0))


def march(problem: Problem, run: Run, level: TimeLevel, done: int) -> Stretch:
    """The next layers after the first `done`."""
    workspace, wanted = workspace_of(problem, run), problem.times
    start, window = workspace.scales.start, problem.output.statistics
    times = workspace.kept("times", lambda: layer_times(start, wanted, run.level))
    kept, stretch = snapshot_times(start, problem)[: None if run.member == 0 else 0], Stretch(level, done)
    with workspace.stepper(run) as stepper:
        quantities = workspace.quantities(run, stepper)
        for layer in range(done, min(done + layers_in_a_task(stepper, run), len(times) - 1)):
            begun, time = times[layer : layer + 2]
            dt, last_dt, old = time - begun, begun - times[layer - 1] if layer else 1.0, stretch.level
            tolerance = FIRST_TOLERANCE if layer < _STARTING_LAYERS else TRANSIENT_TOLERANCE
            rounds, ratio = run.rounds * (1 if layer else _FIRST_ROUNDS), dt / last_dt if layer > 1 else 0.0
            step = Step(
                time,
                dt,
                (*run.stream, layer),
                ratio,
                rounds,
                layer == 0,
                tolerance,
                balances=stepper.backflow is not None,
            )
            old = _with_pressure(stepper, old, step) if layer == 1 and stepper.poisson else old
            new = stepper.advance(old, step)[0]
            check_bounded(new.fields, run, stepper.on.volumes)
            if stepper.viscosity:
                stepper.viscosity.check()
            for moments, is_probed in ((wanted, True), (kept, False)):
                for moment in moments[(moments > begun) & (moments <= time)]:
                    snapshot, rates, leak = _between(old, last_dt, new, dt, (time - moment) / dt)
                    if is_probed:
                        stretch.quantities.append(quantities.of(snapshot, moment, rates, leak))
                    else:
                        stretch.snapshots.append(snapshot)
            if (
                window
                and (layer or not stepper.poisson)
                and times[min(layer + 2, len(times) - 1)] > window[0]
                and begun < window[1]
            ):
                snapshot, rates, leak = _between(old, last_dt, new, dt, 0.0)
                record = History.of(time, values := quantities.of(snapshot, time, rates, leak))
                if problem.output.walls:  # each layer stands for the time that is nearest to it
                    later = times[min(layer + 2, len(times) - 1)]
                    since = (begun + time) / 2 if layer > bool(stepper.poisson) else start
                    span = np.diff(np.clip([since, (time + later) / 2], window[0], window[1]))
                    stretch.shear_integral = stretch.shear_integral + span * with_size(values["walls/shear"])
                stretch.history = stretch.history.then(record) if stretch.history else record
            if layer % _BACKFLOW_STRIDE == 0:
                stretch.outlet_volumes += dt * stepper.outlet_flows(new.fields[0], time)
            stretch.level, stretch.layers = new, layer + 1
        stretch.path_steps = stepper.residuals.path_steps
    return stretch


def _between(
    old: TimeLevel, last_dt: float, new: TimeLevel, dt: float, share: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The fields at this share of the step before `new`, their rates, and the leak of the outlets."""
    leak = None
    if new.excess is not None and old.excess is not None:
        leak = (1 - share) * dt * new.excess + share * last_dt * old.excess
    return (1 - share) * new.snapshot(dt) + share * old.snapshot(last_dt), (new.fields - old.fields) / dt, leak


def _with_pressure(stepper: Stepper, level: TimeLevel, step: Step) -> TimeLevel:
    """The first layer leaves no pressure. Trial layers find it, which near walls takes several."""
    for _ in range(_PRESSURE_TRIALS):
        fields = level.fields.copy()
        fields[0, :, PRESSURE] = stepper.advance(level, step)[0].fields[0, :, PRESSURE]
        level = replace(level, fields=fields)
    return level


def check_bounded(fields: np.ndarray, run: Run, volumes: np.ndarray) -> None:
    """Functions that barely touch the fluid may be large without harm, so each counts by its volume."""
    if not (
        (volumes @ np.abs(fields[0, :, :PRESSURE])).max() < 0.1 * run.limit * volumes.sum()
        and np.abs(fields).max() < 1e100
    ):
        raise Diverged
