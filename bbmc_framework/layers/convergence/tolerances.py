"""How accurate a layered run has to be."""

import numpy as np

from ...algebra.quads import PRESSURE
from ...checks import show_point
from ...results.keys import group_of, is_sensitivity, is_total, split_statistic, statistic_key
from ...running.method import Method
from ...running.problem import Problem
from ...running.solution import Solution
from .scales import Scales

DEFAULT_RTOL = 0.01
# With no tolerance given, a few probes beside a singular corner may miss the aim,
_DEFAULT_SHARE = 0.95
ACCEPTABLE_EXCESS = 10.0  # and only a miss by this factor is a failure.
_DEFAULT_SLACK = 2.0  # for a force, which has the pressure on every edge of its patch in it


class Tolerances:
    """Of `solution`. `fields` are the values at the monitor points, which give each quantity a scale.

    `allowed` has the error that each quantity may have. All aim at the velocity's relative accuracy.
    """

    def __init__(
        self, method: Method, problem: Problem, fields: np.ndarray, scales: Scales, solution: Solution
    ) -> None:
        self.method, self.problem, self._width, self._solution = method, problem, scales.width, solution
        flow, self._estimates = problem.flow, solution.estimates | solution.totals
        # Probes in still fluid, or a flow that should be at rest, cannot be judged by their own speed.
        self._speed = max(
            float(np.linalg.norm(solution.estimates["velocity"].value, axis=-1).max(initial=0.0)),
            0.1 * float(np.linalg.norm(fields[-1, 0, :, :PRESSURE], axis=-1).mean()),
            1e-3 * (scales.speed or 1e-4 * flow.nu / scales.width),
        )
        self.relative = method.rtol or (0.0 if method.has_tolerance else DEFAULT_RTOL)
        self.allowed = {"velocity": (method.tolerance or 0.0) + self.relative * self._speed}
        if method.tolerance:
            self.relative = float(np.clip(self.allowed["velocity"] / self._speed, 0.2 * DEFAULT_RTOL, 0.1))
        sizes = {f"scalars/{name}": np.ptp(fields[:, 1 + index, :, 0]) for index, name in enumerate(flow.scalars)}
        conducted = [each.diffusivity * size for each, size in zip(flow.scalars.values(), sizes.values(), strict=True)]
        self._usual_flux = max(conducted, default=0.0) * scales.width ** (flow.dimension - 2)
        if flow.pressure == "solve":
            at_probes = np.nan_to_num(solution.estimates["pressure"].value)
            across = flow.rho * max(np.ptp(fields[-1, 0, :, PRESSURE]) / 4, self._speed**2)
            sizes["pressure"] = max(across, np.ptp(at_probes) if at_probes.size else 0.0)
        self._usual_pressure = sizes.get("pressure", 0.0)
        sizes |= {key: self._size_of_total(key) for key in solution.totals if not is_sensitivity(key)}
        for key, size in sizes.items():
            floor = 1e-6 * np.nan_to_num(np.abs(self._estimates[key].value)).max(initial=0.0) + 1e-12
            self.allowed[key] = float(self.relative * size + floor)
            if not problem._has_probes and split_statistic(key)[1] != "frequency":
                self.allowed[key] = float(
                    (method.tolerance or 0.0) + (method.rtol or (not method.tolerance) * DEFAULT_RTOL) * size + floor
                )
        if not problem._has_probes:
            self.allowed = {key: each for key, each in self.allowed.items() if is_total(key)}

    def errors(self, key: str) -> np.ndarray:
        """One for each probe, or for each time of a total."""
        error = self._estimates[key].error
        total, statistic = split_statistic(key)
        if statistic == "frequency":  # that of a swing within the tolerance means nothing
            least, most = (self._estimates[statistic_key(total, name)].value for name in ("min", "max"))
            error = np.where(most - least > self.allowed[total], error, 0.0)
        worst = error.max(axis=tuple(range(1, error.ndim)))
        return np.where(self.problem.known, 0.0, worst) if key == "velocity" else np.nan_to_num(worst)

    def excess(self, key: str) -> float:
        """Its error over what is allowed."""
        if key == "mass_imbalance":
            return float(self._solution.stats.get(key, 0.0) / max(self.relative, DEFAULT_RTOL))
        share = 1.0 if self.method.has_tolerance and key != "pressure" else _DEFAULT_SHARE
        errors = self.errors(key)
        return float(np.quantile(errors, share, method="higher")) / self.allowed[key] if errors.size else 0.0

    def shortfall(self, key: str) -> str:
        if key == "mass_imbalance":
            return f"mass is out of balance by {self._solution.stats[key]:.1%}"
        errors, points = self.errors(key), self.problem.points
        place = "" if is_total(key) else f" at {show_point(points[np.argmax(errors) % len(points)])}"
        of = "" if key == "velocity" else f" of {key}"
        return f"the error{of} is {errors.max():.2g}{place}, not {self.allowed[key]:.2g}"

    def _size_of_total(self, key: str) -> float:
        """That of the largest of its kind. If all may be zero, as by symmetry, what the flow could make them."""
        total, statistic = split_statistic(key)
        if statistic == "frequency":
            return float(self._estimates[key].value.max())
        kind = group_of(total)
        kin = [
            each
            for other, each in self._solution.totals.items()
            if group_of(split_statistic(other)[0]) == kind and split_statistic(other)[1] != "frequency"
        ]
        largest = max(float(np.nan_to_num(np.abs(each.value)).max()) for each in kin)
        largest *= 1 if kind == "flow_rates" or self.method.has_tolerance else _DEFAULT_SLACK
        largest = max(largest, self.problem._totals[kind].scale if kind in self.problem._totals else 0.0)
        if kind == "pressures":  # an offset means nothing
            values = np.nan_to_num([each.value for each in kin])
            return float(max(np.ptp(values), self._usual_pressure or largest))
        if any((np.abs(each.value) > 2 * each.error).any() for each in kin):
            return largest
        flow, width = self.problem.flow, self._width
        rate = self._speed * width ** (flow.dimension - 1)
        usual = {"flow_rates": rate, "forces": flow.rho * flow.nu * rate / width, "torques": flow.rho * flow.nu * rate}
        usual |= {"fluxes": self._usual_flux, "mean_shears": flow.rho * flow.nu * self._speed / width}
        return max(largest, float(usual.get(kind, 0.0)))
