"""Methods that grow an independent tree for every sample at every probe."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..checks import finite, one_of, show_duration, show_point, whole
from ..errors import InputError
from ..results.result import Z95, Estimate
from ..running import moments
from ..running.job import Job
from ..running.method import Method, Solution
from ..running.problem import Problem
from .channels import channels, split
from .cost import MAX_LEVELS, MAX_STEPS, STEPS_PER_SECOND, tree_cost
from .forest import Rules
from .limits import beyond_trees
from .path_recorder import keep_ends, keep_trees, refuse_large_trees
from .series import Series
from .trees import Shape, prepare

DEFAULT_STEPS, DEFAULT_SAMPLES, FIRST_SAMPLES = 8, 10_000, 4096
MAX_HOURS, _MOST_DOUBLING_SECONDS = 24, 600
# The coarser run shows the bias only to leading order.
_SAFETY = 1.5


@dataclass(frozen=True, kw_only=True)
class Pointwise(Method):
    source_density: str = "uniform"
    source_rate: float | None = None

    name: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("source_density", self.source_density, ("uniform", "exponential"))
        if (self.source_density == "exponential") != (self.source_rate is not None):
            raise InputError('source_density = "exponential" and source_rate go together')
        if self.source_rate is not None:
            finite("source_rate", self.source_rate)
            if self.source_sampling != "single":
                raise InputError('source_density applies only to source_sampling = "single"')

    @abstractmethod
    def shape(self, steps: int) -> Shape:
        """The tree for a path of this many steps."""

    def coarser(self, shape: Shape) -> dict[str, tuple[Shape, float]]:
        """Cheaper trees, each with the factor that turns its difference from `shape` into a bias."""
        fewer = shape.steps // 2
        order = 1.0 if self.wall == "bridge" else 0.5
        return {"step": (replace(shape, steps=fewer), 1 / ((shape.steps / fewer) ** order - 1) if fewer else 0.0)}

    def rules(self) -> Rules:
        return Rules(self.wall, self.source_sampling, float(self.source_rate or 0))

    def shapes(self, problem: Problem) -> list[Shape]:
        """Equal steps, no longer than `step`, that end exactly at the initial time."""
        durations = problem.times - problem.flow.initial_time
        counts = [duration / self.step if self.step else DEFAULT_STEPS * (duration > 0) for duration in durations]
        least = 2 if self.has_tolerance else 1
        if max(counts) > MAX_STEPS:
            raise InputError(f"solver.step: {max(counts):.3g} steps are more than a tree can take; {_ADVICE}")
        if abs(self.source_rate or 0) * max(durations) > 30:
            raise InputError("solver.source_rate: the density varies by more than exp(30) over a path")
        return [self.shape(max(math.ceil(count * (1 - 1e-9)), least) if count else 0) for count in counts]

    def _check(self, problem: Problem) -> None:
        other = 'use the method "auto" or "layered"'
        if what := beyond_trees(problem.formulas(0), problem.output.contributions):
            raise InputError(f"solver: the method {self.name!r} cannot carry {what}; {other}")
        if math.isinf(problem.times[-1]):
            raise InputError(f'probes.times: the method {self.name!r} cannot reach "steady"; {other}')
        for name in problem.output.of_fields:
            raise InputError(f"output.{name}: the method {self.name!r} cannot give it; {other}")
        if problem.flow.pressure == "solve" and not self.has_field:
            raise InputError(
                f'pressure: the method {self.name!r} must be told the pressure. Give it, set pressure.type = "none" '
                f"for Burgers' equation, or {other} to solve for it"
            )

    def _forecast(self, problem: Problem) -> dict[str, float] | None:
        """At most: walls end many paths early."""
        trees = (self.samples or (FIRST_SAMPLES if self.has_tolerance else DEFAULT_SAMPLES)) * len(problem.points)
        steps = min(trees * len(problem.members) * sum(each.largest_cost() for each in self.shapes(problem)), 1e300)
        return {"path_steps": steps, "seconds": steps / STEPS_PER_SECOND}

    @property
    def has_field(self) -> bool:
        return False

    def solve(self, job: Job) -> Solution:
        self._check(job.problem)
        return Sampling(self, self.rules(), job).finish()


_ADVICE = 'use method = "auto" or "layered", whose cost is linear in time, or "picard" with a small depth'


class Sampling:
    """`borrowed` has, by key, the error of a solved field that the trees rely on; it is not known for other keys."""

    def __init__(
        self, method: Pointwise, rules: Rules, job: Job, borrowed: Mapping[str, Estimate] | None = None
    ) -> None:
        self.borrowed = borrowed
        self.method, self.rules, self.job, self.shapes = method, rules, job, method.shapes(job.problem)
        start = method.samples or (FIRST_SAMPLES if method.has_tolerance else DEFAULT_SAMPLES)
        self.targets = job.state.setdefault("targets", np.zeros(job.problem.count))
        np.maximum(self.targets, start, out=self.targets)
        steps = [shape.steps for shape in self.shapes]
        if job.state.setdefault("steps", steps) != steps:
            raise InputError("solver: a tolerance raises one step to two, so it cannot be added or removed here")
        self.main = self._series("main", self.shapes)
        if method.samples:
            self.targets[:] = np.maximum(self.main.samples, method.samples)
        self._refuse_if_hopeless()
        refuse_large_trees(job.problem, float(self.main.costs.max()))
        job.call(prepare, rules)
        self.companions: list[tuple[Series, np.ndarray]] = []
        if method.has_tolerance:
            options = [method.coarser(shape) for shape in self.shapes]
            for name in options[0]:
                factors = np.repeat([option[name][1] for option in options], len(job.problem.points))
                self.companions.append((self._series(name, [option[name][0] for option in options]), factors[:, None]))
        job.best = self.solution

    def _series(self, name: str, shapes: list[Shape]) -> Series:
        rules = self.rules
        if max(shape.levels for shape in shapes) > MAX_LEVELS:
            raise InputError(f"solver.step: a tree cannot be {shapes[-1].levels} levels deep; {_ADVICE}")
        costs = [tree_cost(self.job, rules, shape, instant) for instant, shape in enumerate(shapes)]
        return Series(self.job, name, rules, shapes, costs, self.method.seed)

    def _seconds(self, work: float) -> float:
        return work / STEPS_PER_SECOND / self.job.executor.workers

    def _refuse_if_hopeless(self) -> None:
        limit, dearest = self.method.max_seconds, self.shapes[-1]
        work = self.main.work_to(self.targets)
        first_chunk = float((self.main.sizes * self.main.costs).max()) / STEPS_PER_SECOND
        if self._seconds(work) < MAX_HOURS * 3600 or (limit is not None and first_chunk < limit):
            return
        # The most steps that would take ten minutes even without the help of walls.
        budget = 600 / self._seconds(float(self.targets.sum()))
        steps = 1
        while steps < min(dearest.steps, 200) and self.method.shape(steps + 1).largest_cost() <= budget:
            steps += 1
        duration = self.job.problem.times[-1] - self.job.problem.flow.initial_time
        raise InputError(
            f"solver: {dearest.steps} steps make trees of about {self.main.costs.max():.2g} path steps, and all "
            f"samples would take {show_duration(self._seconds(work))}; the limit is {MAX_HOURS} hours. "
            f"Take fewer samples or a step of at least {1.005 * duration / steps:.3g}, or {_ADVICE}"
        )

    def finish(self) -> Solution:
        solution = self._sample()
        output = self.job.problem.output
        task = (self.rules, self.shapes, (self.method.seed, "main"))
        if output.contributions:
            solution.arrays |= keep_ends(self.job, *task, int(self.targets.min()))
        if output.paths:
            solution.arrays |= keep_trees(self.job, *task)
        return solution

    def _sample(self) -> Solution:
        everything = [self.main, *(series for series, _ in self.companions)]
        while True:
            work = sum(series.work_to(self.targets) for series in everything)
            self.job.begin_stage(self.method.name, work)
            for series in everything:
                series.extend(self.targets)
            solution = self.solution()
            if not self.method.has_tolerance:
                return solution
            velocity = solution.estimates["velocity"]
            allowed = self.method.allowed_error(velocity.value)
            short = (velocity.error > allowed).any(axis=1) & ~self.job.problem.known
            if not short.any():
                return solution
            worst = velocity.error[short].max()
            # Sampling cannot help once the bias alone is certainly too large, or dwarfs the noise.
            hopeless = (self._bias(-Z95)[:, : velocity.value.shape[1]] > allowed) | (
                20 * velocity.stderr < velocity.error
            )
            useful = short & ~(hopeless & (velocity.error > allowed)).any(axis=1)
            is_slow = self._seconds(work) > _MOST_DOUBLING_SECONDS and not self.method.max_seconds
            if self.method.samples or not useful.any() or is_slow:
                cure = "more samples" if useful.any() else 'a smaller step or more depth, or method = "auto"'
                return replace(solution, shortfall=f"the error is {worst:.2g}, not {allowed:.2g}; it needs {cure}")
            self.targets[useful] *= 2

    def _bias(self, sigmas: float = 0.0) -> np.ndarray:
        value, stderr = moments.mean_and_stderr(self.main.moments)
        bias = np.zeros_like(value) if self.companions else np.full_like(value, np.nan)
        for series, factor in self.companions:
            other, other_stderr = moments.mean_and_stderr(series.moments)
            bias += _SAFETY * factor * np.maximum(abs(value - other) + sigmas * np.hypot(stderr, other_stderr), 0)
        return bias

    def solution(self) -> Solution:
        problem, state = self.job.problem, self.main.moments
        value, stderr = moments.mean_and_stderr(state)
        stats = {"steps": self.shapes[-1].steps}
        stats["step"] = self.shapes[-1].plan(problem.flow.initial_time, problem.times[-1]).dt  # type: ignore[assignment]
        warnings = []
        heavy = np.flatnonzero(moments.heavy_tailed(state[..., : problem.flow.dimension]) & ~problem.known)
        if len(heavy):
            first = show_point(problem.points[heavy[0] % len(problem.points)])
            warnings.append(
                f"heavy tails at {len(heavy)} probe(s), first {first}: one sample makes over a quarter of the "
                "variance, so the standard error may be too small"
            )
        estimates = split(channels(problem, False), Estimate(value, stderr, Z95 * stderr + self._bias(1.0)))
        for key, each in estimates.items() if self.borrowed is not None else ():
            lent = (self.borrowed or {}).get(key)
            estimates[key] = each._replace(error=each.error + (lent.error if lent else np.nan))
        return Solution(estimates, self.main.samples, stats, warnings)


@dataclass(frozen=True, kw_only=True)
class Branching(Pointwise):
    """The paper's method: each step draws its drift from one new path. The cost doubles with each step."""

    name = "branching"

    def shape(self, steps: int) -> Shape:
        return Shape(steps, steps)


@dataclass(frozen=True, kw_only=True)
class Nested(Pointwise):
    """McKean's estimator: each step's drift is the mean of `inner_samples` new paths."""

    inner_samples: int = 4

    name = "nested"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "inner_samples", whole("inner_samples", self.inner_samples, 1, 1e6))

    def shape(self, steps: int) -> Shape:
        return Shape(steps, steps, branches=self.inner_samples)
