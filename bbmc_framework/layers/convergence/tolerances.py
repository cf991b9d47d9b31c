"""How accurate a layered run has to be."""

import numpy as np

from ...algebra.quads import PRESSURE
from ...checks import show_point
from ...results.keys import group_of, is_sensitivity
from ...results.result import Estimate
from ...running.method import Method
from ...running.problem import Problem
from ...running.solution import Solution
from .scales import Scales

DEFAULT_RTOL = 0.01
# With no tolerance given, a few probes beside a singular corner may miss the aim,
_DEFAULT_SHARE = 0.95
_ACCEPTABLE_EXCESS = 10.0  # and only a miss by this factor is a failure.


class Tolerances:
    """`fields` are the values at the monitor points, which give each quantity a scale."""

    def __init__(self, method: Method, problem: Problem, fields: np.ndarray, scales: Scales) -> None:
        self.method, self.problem, self.fields, self._width = method, problem, fields, scales.width
        # Probes in still fluid, or a flow that should be at rest, cannot be judged by their own speed.
        speeds = np.linalg.norm(fields[:, 0, :, :PRESSURE], axis=-1)
        self._least_speed = max(
            0.1 * float(speeds[-1].mean()), 1e-3 * (scales.speed or 1e-4 * problem.flow.nu / scales.width)
        )

    def _speed(self, velocity: Estimate) -> float:
        return max(float(np.linalg.norm(velocity.value, axis=-1).max()), self._least_speed)

    def allowed(self, velocity: Estimate) -> float:
        rtol = self.method.rtol or (0.0 if self.method.has_tolerance else DEFAULT_RTOL)
        return (self.method.tolerance or 0.0) + rtol * self._speed(velocity)

    def _errors(self, velocity: Estimate) -> np.ndarray:
        return np.where(self.problem.known, 0.0, velocity.error.max(axis=1))

    def velocity_excess(self, velocity: Estimate) -> float:
        share = 1.0 if self.method.has_tolerance else _DEFAULT_SHARE
        return float(np.quantile(self._errors(velocity), share, method="higher")) / self.allowed(velocity)

    def is_acceptable(self, excess: float) -> bool:
        return not self.method.has_tolerance and excess < _ACCEPTABLE_EXCESS

    def shortfall(self, velocity: Estimate) -> str:
        errors = self._errors(velocity)
        place = show_point(self.problem.points[np.argmax(errors) % len(self.problem.points)])
        return f"the error is {errors.max():.2g} at {place}, not {self.allowed(velocity):.2g}"

    def others_missed(self, solution: Solution) -> list[str]:
        """Scalars, the pressure and patch totals aim at the velocity's relative accuracy."""
        velocity, flow = solution.estimates["velocity"], self.problem.flow
        relative = self.method.rtol or DEFAULT_RTOL
        if self.method.tolerance:
            relative = float(np.clip(self.allowed(velocity) / self._speed(velocity), 0.2 * DEFAULT_RTOL, 0.1))
        scales = {f"scalars/{name}": np.ptp(self.fields[:, 1 + index, :, 0]) for index, name in enumerate(flow.scalars)}
        if flow.pressure == "solve":
            across = max(np.ptp(self.fields[-1, 0, :, PRESSURE]) / 4, self._speed(velocity) ** 2)
            scales["pressure"] = max(flow.rho * across, np.ptp(np.nan_to_num(solution.estimates["pressure"].value)))
        scales |= {key: self._scale_of_total(key, solution) for key in solution.totals if not is_sensitivity(key)}
        both = solution.estimates | solution.totals
        errors = {key: np.quantile(np.nan_to_num(both[key].error), _DEFAULT_SHARE, method="higher") for key in scales}
        floors = {key: 1e-6 * np.nan_to_num(np.abs(both[key].value)).max() + 1e-12 for key in scales}
        missed = [key for key, scale in scales.items() if errors[key] > relative * scale + floors[key]]
        return missed + ["mass_imbalance"] * (solution.stats.get("mass_imbalance", 0) > max(relative, DEFAULT_RTOL))

    def _scale_of_total(self, key: str, solution: Solution) -> float:
        """That of the largest of its kind. If all may be zero, as by symmetry, what the flow could make them."""
        kin = [each for other, each in solution.totals.items() if group_of(other) == group_of(key)]
        # A force has the pressure on every edge of its patch in it, and converges less evenly than a flow rate.
        largest = (1 if group_of(key) == "flow_rates" else 2) * max(float(np.abs(each.value).max()) for each in kin)
        if any((np.abs(each.value) > 2 * each.error).any() for each in kin):
            return largest
        flow, width = self.problem.flow, self._width
        rate = self._speed(solution.estimates["velocity"]) * width ** (flow.dimension - 1)
        usual = {"flow_rates": rate, "forces": flow.rho * flow.nu * rate / width, "torques": flow.rho * flow.nu * rate}
        return max(largest, float(usual.get(group_of(key), 0.0)))
