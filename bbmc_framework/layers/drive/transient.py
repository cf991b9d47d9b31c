"""One run, marched from its initial fields to the last probe time, a task at a time."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ...running.problem import Problem
from ..observe.instant import Instant, instant_of
from ..observe.quantities import Observations
from ..observe.statistics import History
from ..observe.wall_maps import with_size
from ..parameters import FIRST_TOLERANCE
from ..plan.schedule import Schedule
from ..scheme.state import Step, TimeLevel
from ..scheme.stepper import Stepper
from .long_steps import LongSteps
from .run import Run
from .workspace import Workspace, layers_in_a_task, workspace_of

_FIRST_ROUNDS = 8  # times the usual paths, since the initial field may be rough
_STARTING_LAYERS = 3  # whose pressure holds the impulse that starts the flow
_PRESSURE_TRIALS = 4
_LAYERS_IN_A_STEP = 8  # of a long one, with its share of a Jacobian
_LONG_STEPS_IN_A_TASK = 6  # at least, since each task makes its own Jacobian
_BACKFLOW_STRIDE = 4  # layers; backflow lasts for many


@dataclass
class Stretch:
    """What a task adds to a run: the observations at probe times, and the snapshots. It ends at `level`.

    `history` is its part of the record of the statistics, and `shear_integral` that of the wall map over their window.
    `outlet_volumes` are the integrals of `Stepper.outlet_flows`.
    """

    level: TimeLevel
    layers: int
    observations: list[Observations] = field(default_factory=list)
    snapshots: list[Instant] = field(default_factory=list)
    path_steps: int = 0
    history: History | None = None
    shear_integral: np.ndarray = field(default_factory=lambda: np.zeros(1))
    outlet_volumes: np.ndarray = field(default_factory=lambda: np.zeros(2))
    excess_inflow: float = 0.0

    def then(self, later: "Stretch") -> "Stretch":
        return replace(
            later,
            observations=self.observations + later.observations,
            snapshots=self.snapshots + later.snapshots,
            history=_joined(self.history, later.history),
            shear_integral=self.shear_integral + later.shear_integral,
            outlet_volumes=self.outlet_volumes + later.outlet_volumes,
            excess_inflow=max(self.excess_inflow, later.excess_inflow),
        )


def _joined(earlier: History | None, later: History | None) -> History | None:
    return earlier.then(later) if earlier and later else earlier or later


def begin(problem: Problem, run: Run) -> Stretch:
    """The initial fields. A solved pressure is not known at that time."""
    workspace, start = workspace_of(problem, run), problem.flow.initial_time
    with workspace.stepper(run) as stepper:
        stretch = Stretch(stepper.initial_level(), 0)
        instant = instant_of(stepper, start, stretch.level.fields)
    if problem.times[0] == start:
        stretch.observations.append(workspace.observe(run.member, instant))
    if run.member == 0:
        stretch.snapshots.append(instant)
    return stretch


def march(problem: Problem, run: Run, level: TimeLevel, done: int) -> Stretch:
    """The next layers after the first `done`."""
    workspace = workspace_of(problem, run)
    epoch = next(number for number, epoch in enumerate(workspace.epochs) if done in epoch.layers)
    stretch = Stretch(level, done)
    with workspace.stepper(run, epoch=epoch) as stepper:
        long_steps = LongSteps(workspace, run, stepper, epoch) if run.resolution.long_step else None
        count = layers_in_a_task(stepper, run)
        if long_steps:
            count = max(count // _LAYERS_IN_A_STEP, _LONG_STEPS_IN_A_TASK)
        kind = _LongStep if long_steps else _Layer
        for layer in range(done, min(done + count, workspace.epochs[epoch].layers.stop)):
            step, old = _step(run, workspace.schedule, layer, stepper), stretch.level
            if long_steps:
                new = long_steps.advance(old, step.time, step.dt, step.ratio)
            else:
                old = _with_pressure(stepper, old, step) if layer == 1 and stepper.poisson else old
                new = stepper.advance(old, step)[0]
            run.check_bounded(new.fields, stepper.on.volumes)
            if stepper.viscosity:
                stepper.viscosity.check()
            _record(workspace, run, kind(stepper, workspace.schedule, layer, old, new), stretch)
            stretch.level = new
            stretch.layers += 1
        stretch.path_steps = stepper.residuals.path_steps
    return stretch


def _step(run: Run, schedule: Schedule, layer: int, stepper: Stepper) -> Step:
    """The change across a start or a jump foretells nothing."""
    times, age = schedule.times, schedule.ages[layer]
    dt = float(times[layer + 1] - times[layer])
    return Step(
        time=float(times[layer + 1]),
        dt=dt,
        stream=(*run.stream, layer),
        ratio=float(dt / (times[layer] - times[layer - 1])) if age > 1 else 0.0,
        rounds=run.rounds * (1 if layer else _FIRST_ROUNDS),
        is_first=layer == 0,
        tolerance=FIRST_TOLERANCE if age < _STARTING_LAYERS else run.resolution.tolerance,
        balances=stepper.backflow is not None,
        resistance=run.resistance,
    )


def _with_pressure(stepper: Stepper, level: TimeLevel, step: Step) -> TimeLevel:
    """The first layer leaves no pressure. Trial layers find it, which near walls takes several."""
    for _ in range(_PRESSURE_TRIALS):
        fields = level.fields.copy()
        fields[0, :, PRESSURE] = stepper.advance(level, step)[0].fields[0, :, PRESSURE]
        level = replace(level, fields=fields)
    return level


class _Layer:
    """The step with this `number`, from `old` at the time `begun` to `new` at `ended`."""

    def __init__(self, stepper: Stepper, schedule: Schedule, number: int, old: TimeLevel, new: TimeLevel) -> None:
        self.stepper = stepper
        self.number = number
        self.old, self.new = old, new
        self.begun, self.ended = schedule.times[number : number + 2]
        self.next_end = schedule.times[min(number + 2, schedule.layers)]
        self.dt = self.ended - self.begun
        self.age = schedule.ages[number]
        self._last_dt = self.begun - schedule.times[number - 1] if number else 1.0

    def holds(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(times[(times > self.begun) & (times <= self.ended)])

    def at(self, time: float) -> Instant:
        old, new = self.old, self.new
        share = (time - self.begun) / self.dt
        fields = share * new.snapshot(self.dt) + (1 - share) * old.snapshot(self._last_dt)
        impulse = states = None
        if new.excess is not None and old.excess is not None:
            impulse = share * self.dt * new.excess + (1 - share) * self._last_dt * old.excess
        if new.states is not None:
            states = share * new.states[0] + (1 - share) * new.states[1]
        return instant_of(self.stepper, time, fields, (new.fields - old.fields) / self.dt, impulse, states)


class _LongStep(_Layer):
    def at(self, time: float) -> Instant:
        """On the parabola through the last three instants, unless that would reach across a start or a jump."""
        old, new, since = self.old, self.new, time - self.begun
        share = since / self.dt
        rates = (new.fields - old.fields) / self.dt
        bend = (rates - (old.fields - old.earlier) / self._last_dt) / (self.dt + self._last_dt) * (self.age > 1)
        fields = old.fields + since * (rates + (since - self.dt) * bend)
        impulse = states = None
        if new.excess is not None:
            before = new.excess if old.excess is None else old.excess
            impulse = self.stepper.operators.dt * (share * new.excess + (1 - share) * before)
        if new.states is not None:
            states = share * new.states[0] + (1 - share) * new.states[1]
        return instant_of(self.stepper, time, fields, rates + (2 * since - self.dt) * bend, impulse, states)


def _record(workspace: Workspace, run: Run, layer: _Layer, stretch: Stretch) -> None:
    stepper, problem = layer.stepper, workspace.problem
    stretch.observations += [workspace.observe(run.member, layer.at(time)) for time in layer.holds(problem.times)]
    if run.member == 0:
        stretch.snapshots += map(layer.at, layer.holds(workspace.schedule.kept))
    if stepper.backflow and layer.number % _BACKFLOW_STRIDE == 0:
        stretch.outlet_volumes += layer.dt * stepper.outlet_flows(layer.new.fields[0], layer.ended)
    if stepper.backflow and layer.number % _BACKFLOW_STRIDE == _STARTING_LAYERS:
        excess = stepper.backflow.excess_inflow(layer.new.fields[0])
        stretch.excess_inflow = max(stretch.excess_inflow, float(excess.max()))
    has_pressure = layer.number > 0 or not stepper.poisson
    if problem.output.statistics and has_pressure:
        _record_statistics(workspace, run, layer, stretch)


def _record_statistics(workspace: Workspace, run: Run, layer: _Layer, stretch: Stretch) -> None:
    """The record of a forced flow begins a window sooner, so that a window of one period shows its frequency."""
    output, scales = workspace.problem.output, workspace.scales
    assert output.statistics is not None
    start, end = output.statistics
    if layer.next_end <= start - (end - start) * scales.timing.is_forced or layer.begun >= end:
        return
    observations = workspace.observe(run.member, layer.at(layer.ended))
    record = History.of(layer.ended, observations, is_in_window=layer.next_end > start)
    stretch.history = _joined(stretch.history, record)
    if "walls/shear" in observations:  # each layer stands for the time that is nearest to it
        is_first = layer.number == bool(layer.stepper.poisson)
        since = scales.start if is_first else (layer.begun + layer.ended) / 2
        span = np.ptp(np.clip([since, (layer.ended + layer.next_end) / 2], start, end))
        stretch.shear_integral = stretch.shear_integral + span * with_size(observations["walls/shear"])
