"""How accurate a layered run has to be. Every size here is a variation, so that no zero or unit matters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...algebra.quads import PRESSURE
from ...checks import show_point
from ...results.keys import group_of, is_sensitivity, is_total, split_statistic, statistic_key
from ...running.method import Method
from ...running.problem import Problem
from ..observe.level import Level, largest_size
from ..observe.quantities import IMBALANCE, WARMING
from ..plan.alignment import aligned
from ..plan.scales import departures, scales_of
from .error_model import ROUNDING_OF_OFFSETS, assessed
from .report import estimates_of

DEFAULT_RTOL = 0.01
_DEFAULT_SHARE = 0.95  # of the probes; with no tolerance given, a few beside a singular corner may miss the aim
ACCEPTABLE_EXCESS = 10.0  # and only a miss by this factor is a failure
_DEFAULT_SLACK = 2.0  # for a force, which has the pressure on every edge of its patch in it
_NEGLIGIBLE = 1e-3  # of what is given, or of an offset's share in a force: nothing smaller sets a size
_ROOM = 0.7  # of the tolerance; a larger bound leaves too little of it for refining to be worth while


class Tolerances:
    """`allowed` has the error that each output of the `levels` may have. All aim at the velocity's relative one."""

    def __init__(self, method: Method, problem: Problem, levels: Sequence[Level]) -> None:
        self._method = method
        self._problem = problem
        self._scales = scales_of(problem)
        self._monitors = levels[-1].monitors
        self.assessments = assessed(levels, problem.formulas(0))
        self._estimates = estimates_of(problem, levels)
        self._totals = [
            key
            for key in self._estimates
            if is_total(key) and key != IMBALANCE and not (is_sensitivity(key) or key.startswith(WARMING))
        ]
        self.relative = method.rtol or (0.0 if method.has_tolerance else DEFAULT_RTOL)
        self.allowed = {"velocity": (method.tolerance or 0.0) + self.relative * self._speed}
        if method.tolerance:
            self.relative = float(np.clip(self.allowed["velocity"] / self._speed, 0.2 * DEFAULT_RTOL, 0.1))
        sizes = {f"scalars/{name}": size for name, size in self._scalar_sizes.items()}
        sizes |= {"pressure": self._usual_pressure} if problem.flow.pressure == "solve" else {}
        if not problem._has_probes:
            sizes, self.allowed = {}, {}
        sizes |= {key: self._size_of_total(key) for key in self._totals}
        self.allowed |= {key: self._allowed(key, size) for key, size in sizes.items()}

    def _allowed(self, key: str, size: float) -> float:
        """Without probes, `tolerance` is in the totals' own units."""
        method = self._method
        rounding = 100 * ROUNDING_OF_OFFSETS * largest_size(self._estimates[key].value) + 1e-300
        if self._problem._has_probes or split_statistic(key)[1] == "frequency":
            return float(self.relative * size + rounding)
        relative = method.rtol or (0.0 if method.tolerance else DEFAULT_RTOL)
        return float((method.tolerance or 0.0) + relative * size + rounding)

    def errors(self, key: str) -> np.ndarray:
        """One for each probe, or for each time of a total. A bound that `is_beyond_refining` is left out."""
        value, _, error = self._estimates[key]
        if self.is_beyond_refining(key):
            error = np.sqrt(np.maximum(error**2 - self.assessments[key].bound ** 2, 0))
        total, statistic = split_statistic(key)
        if statistic == "frequency":  # that of a swing within the tolerance means nothing
            least, most = (self._estimates[statistic_key(total, name)].value for name in ("min", "max"))
            error = np.where(most - least > self.allowed[total], error, 0.0)
        if self._problem.times[0] == self._problem.flow.initial_time:  # when a solved pressure has no value
            error = np.concatenate([np.where(np.isnan(value[:1]), 0.0, error[:1]), error[1:]])
        worst = error.reshape(len(error) if is_total(key) else self._problem.count, -1).max(axis=1)
        return np.where(self._problem.known, 0.0, worst) if key == "velocity" else np.asarray(worst)

    def is_beyond_refining(self, key: str) -> bool:
        return key in self.allowed and largest_size(self.assessments[key].bound) > _ROOM * self.allowed[key]

    def is_above_tolerance(self, key: str) -> bool:
        """With all of its error."""
        return largest_size(self._estimates[key].error) > self.allowed[key]

    def excess(self, key: str) -> float:
        """Its error over what is allowed. One that is not known is infinite."""
        if key == IMBALANCE:
            return self._imbalance / max(self.relative, DEFAULT_RTOL)
        errors = self.errors(key)
        if np.isnan(errors).any():
            return np.inf
        share = 1.0 if self._method.has_tolerance and key != "pressure" else _DEFAULT_SHARE
        return float(np.quantile(errors, share, method="higher")) / self.allowed[key] if errors.size else 0.0

    def shortfall(self, key: str) -> str:
        if key == IMBALANCE:
            return f"mass is out of balance by {self._imbalance:.1%}"
        errors, points = self.errors(key), self._problem.points
        place = "" if is_total(key) else f" at {show_point(points[np.argmax(errors) % len(points)])}"
        of = "" if key == "velocity" else f" of {key}"
        return f"the error{of} is {errors.max():.2g}{place}, not {self.allowed[key]:.2g}"

    def warming_scalar(self) -> str | None:
        """One whose heating is clearly out of balance."""
        for name, scalar in self._problem.flow.scalars.items():
            if rate := self._estimates.get(WARMING + name):
                usual = self._scalar_sizes[name] * scalar.diffusivity / self._scales.width**2
                if abs(rate.value[0]) > 2 * rate.error[0] + _NEGLIGIBLE * usual:
                    return name
        return None

    @property
    def _imbalance(self) -> float:
        return float(np.abs(self._estimates[IMBALANCE].value).max()) if IMBALANCE in self._estimates else 0.0

    @cached_property
    def _speed(self) -> float:
        """Probes in still fluid, or a flow that should be at rest, cannot be judged by their own speed."""
        scales = self._scales
        return max(
            largest_size(np.linalg.norm(self._estimates["velocity"].value, axis=-1)),
            0.1 * float(np.linalg.norm(self._monitors[-1, 0, :, :PRESSURE], axis=-1).mean()),
            _NEGLIGIBLE * (scales.speed or 1e-4 * self._problem.flow.nu / scales.width),
        )

    @cached_property
    def _scalar_sizes(self) -> dict[str, float]:
        solved = np.ptp(self._monitors[:, 1:, :, 0], axis=(0, 2))
        sizes = np.maximum(solved, 10 * _NEGLIGIBLE * self._scales.scalar_ranges)
        return dict(zip(self._problem.flow.scalars, sizes.tolist(), strict=True))

    @cached_property
    def _usual_pressure(self) -> float:
        if self._problem.flow.pressure != "solve":
            return 0.0
        across = self._problem.flow.rho * max(np.ptp(self._monitors[-1, 0, :, PRESSURE]) / 4, self._speed**2)
        return float(max(across, _range(np.append(self._estimates["pressure"].value, self._outlet_pressure))))

    @cached_property
    def _outlet_pressure(self) -> float:
        """The usual one, if there is any."""
        has_outlet = any(law.gives_pressure for law in self._problem.flow._laws)
        return aligned(self._problem).built(departures, 0).references.pressure if has_outlet else np.nan

    def _size_of_total(self, key: str) -> float:
        """That of the largest of its kind. If all may be zero, as by symmetry, what the flow could make them."""
        total, statistic = split_statistic(key)
        if statistic == "frequency":
            start, end = self._problem.output.statistics or (0.0, np.inf)
            return max(largest_size(self._estimates[key].value), 1 / (end - start))  # fewer cycles count as none
        kind, _, name = total.partition("/")
        is_own_kind = kind in self._problem.output.totals
        kin = [other for other in self._totals if _are_kin(other, total, is_alone=kind == "drops" and not is_own_kind)]
        values = [self._estimates[other].value for other in kin]
        largest = max(map(largest_size, values))
        scalar = self._scalar_sizes.get(name.partition("/")[0], 0.0)
        if kind == "pressures":
            if not self._usual_pressure:
                return max(_range(np.array(values)), largest)
            return max(_range(np.append(values, self._outlet_pressure)), self._usual_pressure)
        if kind == "mean_scalars" and not is_own_kind:
            return scalar or largest
        if kind in ("forces", "torques"):
            largest = max(_NEGLIGIBLE * largest, *(self.assessments[other].scale for other in kin))
        if kind == "fluxes":  # what a flow carries depends on the scalar's zero, and must not excuse a wall's error
            carried = scalar * self._speed * self._scales.width ** (self._problem.flow.dimension - 1)
            largest = max(largest_size(self._estimates[key].value), min(largest, carried + self._usual(total)))
        largest *= 1 if kind == "flow_rates" or self._method.has_tolerance else _DEFAULT_SLACK
        largest = max(largest, self._problem._totals[kind].scale if kind in self._problem._totals else 0.0)
        is_clear = any((np.abs(value) > 2 * error).any() for value, _, error in map(self._estimates.__getitem__, kin))
        return largest if is_clear else max(largest, self._usual(total))

    def _usual(self, total: str) -> float:
        flow, width = self._problem.flow, self._scales.width
        kind, _, name = total.partition("/")
        rate = self._speed * width ** (flow.dimension - 1)
        if kind == "fluxes":
            scalar = name.partition("/")[0]
            return float(flow.scalars[scalar].diffusivity * self._scalar_sizes[scalar] * width ** (flow.dimension - 2))
        usual = {
            "flow_rates": rate,
            "forces": flow.rho * flow.nu * rate / width,
            "torques": flow.rho * flow.nu * rate,
            "mean_shears": flow.rho * flow.nu * self._speed / width,
            "drops": self._usual_pressure,
        }
        return float(usual.get(kind, 0.0))


def _are_kin(key: str, total: str, is_alone: bool) -> bool:
    other, statistic = split_statistic(key)
    return statistic != "frequency" and (other == total if is_alone else group_of(other) == group_of(total))


def _range(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.ptp(known)) if known.size else 0.0
