"""One run, marched from its initial fields to the last probe time, a task at a time."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ...running.problem import Problem
from ..observe.instant import Instant, instant_of
from ..observe.quantities import Observations
from ..observe.statistics import History
from ..observe.wall_maps import with_size
from ..parameters import FIRST_TOLERANCE, SHEDDING_REYNOLDS
from ..plan.schedule import Schedule, first_wait
from ..scheme.setting import Setting
from ..scheme.state import Step, TimeLevel
from ..scheme.stepper import Stepper
from .long_steps import LongSteps
from .run import Onset, Run
from .starts import initial_fields
from .workspace import Workspace, layers_in_a_task, workspace_of

_FIRST_ROUNDS = 8  # times the usual paths, since the initial field may be rough
_STARTING_LAYERS = 3  # whose pressure holds the impulse that starts the flow
_PRESSURE_TRIALS = 4
_LONG_STEPS_IN_A_TASK = 16  # each task makes its own Jacobian
_BACKFLOW_STRIDE = 4  # layers; backflow lasts for many


@dataclass
class Stretch:
    """What a task adds to a run: the observations at probe times, and the snapshots. It ends at `level`.

    `history` is its part of the record of the statistics, and `shear_integral` that of the wall map over their window.
    `outlet_volumes` are the integrals of `Setting.outlet_flows`.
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
    if run.resolution.long_step:
        with workspace.equations(run) as equations:
            level = TimeLevel.at_rest(initial_fields(equations.setting))
            instant = instant_of(equations.setting, start, level.fields)
    else:
        with workspace.stepper(run) as stepper:
            level = stepper.initial_level()
            instant = instant_of(stepper.setting, start, level.fields)
    stretch = Stretch(level, 0)
    if problem.times[0] == start:
        stretch.observations.append(workspace.observe(run.member, instant))
    if run.member == 0 or problem._whole:
        stretch.snapshots.append(instant)
    return stretch


def march(problem: Problem, run: Run, level: TimeLevel, done: int) -> Stretch:
    """The next layers, or long steps, after the first `done`."""
    workspace, stretch = workspace_of(problem, run), Stretch(level, done)
    epoch = next(number for number, epoch in enumerate(workspace.epochs) if done in epoch.layers)
    (_take_long_steps if run.resolution.long_step else _take_layers)(workspace, run, epoch, stretch)
    return stretch


def _schedule(workspace: Workspace, run: Run) -> Schedule:
    return workspace.schedule.continued() if run.onset == Onset.CONTINUED else workspace.schedule


def _take_layers(workspace: Workspace, run: Run, epoch: int, stretch: Stretch) -> None:
    schedule = _schedule(workspace, run)
    with workspace.stepper(run, epoch) as stepper:
        last = min(stretch.layers + layers_in_a_task(stepper, run), workspace.epochs[epoch].layers.stop)
        leakage = stepper.poisson.outlet_weight if stepper.poisson else np.zeros(0)
        for layer in range(stretch.layers, last):
            step, old = _step(run, schedule, layer, stepper), stretch.level
            if layer == 1 and stepper.poisson and run.onset == Onset.COLD:
                old = _with_pressure(stepper, old, step)
            new = stepper.advance(old, step)
            run.check_bounded(new.fields, stepper.on.volumes)
            if stepper.viscosity:
                stepper.viscosity.check()
            _record(workspace, run, _Layer(stepper.setting, schedule, layer, old, new, leakage), stretch)
        stretch.path_steps = stepper.residuals.path_steps


def _take_long_steps(workspace: Workspace, run: Run, epoch: int, stretch: Stretch) -> None:
    schedule, scales = _schedule(workspace, run), workspace.scales
    last = min(stretch.layers + _LONG_STEPS_IN_A_TASK, workspace.epochs[epoch].layers.stop)
    with workspace.equations(run, epoch) as equations:
        long_steps, volumes = LongSteps(equations, scales, run), equations.on.volumes
        fastest = 0.0, stretch.level.fields, stretch.layers
        for number in range(stretch.layers, last):
            old = stretch.level
            new = long_steps.advance(old, *schedule.step(number))
            run.check_bounded(new.fields, volumes)
            _record(workspace, run, _LongStep(long_steps, schedule, number, old, new), stretch)
            if (energy := float((volumes @ new.fields[0, :, :PRESSURE] ** 2).sum())) >= fastest[0]:
                fastest = energy, new.fields, number
        is_fast = run.resolution.speed * scales.width > SHEDDING_REYNOLDS * equations.tier.medium.diffusivities[0]
        if run.is_leader and run.is_judged and is_fast:
            time, dt, _ = schedule.step(fastest[2])
            long_steps.check_modes(fastest[1], time, dt, first_wait(workspace.problem, scales))
        stretch.path_steps = equations.path_steps


def _step(run: Run, schedule: Schedule, layer: int, stepper: Stepper) -> Step:
    time, dt, ratio = schedule.step(layer)
    is_first = layer == 0 and run.onset == Onset.COLD
    return Step(
        time=time,
        dt=dt,
        stream=(*run.stream, layer),
        ratio=ratio,
        rounds=run.rounds * (_FIRST_ROUNDS if is_first else 1),
        is_first=is_first,
        tolerance=FIRST_TOLERANCE if schedule.ages[layer] < _STARTING_LAYERS else run.resolution.tolerance,
        balances=stepper.setting.backflow is not None,
        resistance=run.resistance,
    )


def _with_pressure(stepper: Stepper, level: TimeLevel, step: Step) -> TimeLevel:
    """The first layer leaves no pressure. Trial layers find it, which near walls takes several."""
    for _ in range(_PRESSURE_TRIALS):
        fields = level.fields.copy()
        fields[0, :, PRESSURE] = stepper.advance(level, step).fields[0, :, PRESSURE]
        level = replace(level, fields=fields)
    return level


class _Layer:
    """The step with this `number`, from `old` at the time `begun` to `new` at `ended`.

    An excess of pressure drives fluid through each wall point with its `leakage`.
    """

    def __init__(
        self, setting: Setting, schedule: Schedule, number: int, old: TimeLevel, new: TimeLevel, leakage: np.ndarray
    ) -> None:
        self.setting = setting
        self._leakage = leakage
        self.number = number
        self.old, self.new = old, new
        self.begun, self.ended = schedule.times[number : number + 2]
        self.next_end = schedule.times[min(number + 2, schedule.layers)]
        self.dt = self.ended - self.begun
        self.age = schedule.ages[number]
        self._last_dt = schedule.step_before(number)

    def holds(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(times[(times > self.begun) & (times <= self.ended)])

    def at(self, time: float) -> Instant:
        old, new = self.old, self.new
        share = (time - self.begun) / self.dt
        fields = share * new.snapshot(self.dt) + (1 - share) * old.snapshot(self._last_dt)
        leaks = states = None
        if new.excess is not None and old.excess is not None:
            leaks = self._leakage * (share * self.dt * new.excess + (1 - share) * self._last_dt * old.excess)
        if new.states is not None:
            states = share * new.states[0] + (1 - share) * new.states[1]
        return instant_of(self.setting, time, fields, (new.fields - old.fields) / self.dt, leaks, states)


class _LongStep(_Layer):
    def __init__(self, steps: LongSteps, schedule: Schedule, number: int, old: TimeLevel, new: TimeLevel) -> None:
        super().__init__(steps.setting, schedule, number, old, new, np.zeros(0))
        self._steps = steps

    def at(self, time: float) -> Instant:
        """On the parabola through the last three instants, unless that would reach across a start or a jump."""
        old, new, since = self.old, self.new, time - self.begun
        share = since / self.dt
        rates = (new.fields - old.fields) / self.dt
        bend = (rates - (old.fields - old.earlier) / self._last_dt) / (self.dt + self._last_dt) * (self.age > 1)
        fields = old.fields + since * (rates + (since - self.dt) * bend)
        states = None if new.states is None else share * new.states[0] + (1 - share) * new.states[1]
        missed = self._steps.missed(new, self.ended)
        if share < 1 and self.age:
            missed = share * missed + (1 - share) * self._steps.missed(old, self.begun)
        return instant_of(self.setting, time, fields, rates + (2 * since - self.dt) * bend, None, states, missed)


def _record(workspace: Workspace, run: Run, layer: _Layer, stretch: Stretch) -> None:
    setting, problem = layer.setting, workspace.problem
    stretch.level = layer.new
    stretch.layers += 1
    stretch.observations += [_observed(workspace, run, layer.at(time)) for time in layer.holds(problem.times)]
    if run.member == 0 or problem._whole:
        stretch.snapshots += map(layer.at, layer.holds(workspace.schedule.kept))
    if setting.backflow and layer.number % _BACKFLOW_STRIDE == 0:
        stretch.outlet_volumes += layer.dt * setting.outlet_flows(layer.new.fields[0], layer.ended)
    if layer.number % _BACKFLOW_STRIDE == _STARTING_LAYERS:
        stretch.excess_inflow = max(stretch.excess_inflow, setting.excess_inflow(layer.new.fields[0]))
    if problem.output.statistics and layer.number >= _first_with_pressure(run, setting):
        _record_statistics(workspace, run, layer, stretch)


def _observed(workspace: Workspace, run: Run, instant: Instant) -> Observations:
    """With the data that the step saw."""
    return workspace.observe(run.member, replace(instant, time=min(instant.time, workspace.schedule.seam)))


def _first_with_pressure(run: Run, setting: Setting) -> int:
    return int(bool(setting.continuity) and run.onset == Onset.COLD)


def _record_statistics(workspace: Workspace, run: Run, layer: _Layer, stretch: Stretch) -> None:
    """The record of a forced flow begins a window sooner, so that a window of one period shows its frequency."""
    output, scales = workspace.problem.output, workspace.scales
    assert output.statistics is not None
    start, end = output.statistics
    if layer.next_end <= start - (end - start) * scales.timing.is_forced or layer.begun >= end:
        return
    observations = _observed(workspace, run, layer.at(layer.ended))
    record = History.of(layer.ended, observations, is_in_window=layer.next_end > start)
    stretch.history = _joined(stretch.history, record)
    if "walls/shear" in observations:  # each layer stands for the time that is nearest to it
        is_first = layer.number == _first_with_pressure(run, layer.setting)
        since = scales.start if is_first else (layer.begun + layer.ended) / 2
        span = np.ptp(np.clip([since, (layer.ended + layer.next_end) / 2], start, end))
        stretch.shear_integral = stretch.shear_integral + span * with_size(observations["walls/shear"])
