"""How the viscosity and the sources respond to the flow, tabulated before its speed is known."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.formulas import Formulas
from ..scheme.drag import SourceResponse
from ..scheme.operators import Viscosities
from ..scheme.viscosity import ViscosityLaw

# In the units that the viscosity and the size of the fluid give.
_SPEEDS, _SHEAR_RATES = np.geomspace(1e-7, 1e7, 15), np.append(0, np.geomspace(1e-12, 1e12, 97))
_POINTS = 1024
_USUAL_SHEAR, _LEAST_SHEAR, _MOST_SHEAR = 2.0, 0.1, 20.0  # times the speed over the width; a steady state's least
_WIDEST = 4.0  # times the viscosity of the step, which doubles a path's spread
_MARGIN, _MARGIN_IF_MISSED = 1.1, 2.0


@dataclass(frozen=True)
class Medium:
    """`responses` has the median drag, the largest, and the largest rate of turning, at each of the `speeds`.

    `laws` has the median and the largest viscosity at each of the `shear_rates`, among the `instants`.
    """

    instants: np.ndarray
    speeds: np.ndarray
    shear_rates: np.ndarray
    responses: np.ndarray | None = None
    laws: np.ndarray | None = None

    @classmethod
    def of(cls, formulas: Formulas, points: np.ndarray, instants: np.ndarray, length: float) -> "Medium":
        speeds = _SPEEDS * formulas.flow.nu / length
        shear_rates = _SHEAR_RATES * formulas.flow.nu / length**2
        x, responses, laws = points[:, -_POINTS:], None, None
        if formulas.uses_velocity:
            response = SourceResponse(formulas)
            rates = [response.rates(x, speed, instants[::3]) for speed in speeds]
            responses = np.array([[np.median(drag), drag.max(), turning.max()] for drag, turning in rates]).T
        if formulas.viscosity:
            law = ViscosityLaw(formulas)
            law.at(x, np.zeros(x.shape[1]), instants[0])
            values = np.array([[law.unchecked(x, rate, time) for time in instants[::3]] for rate in shear_rates])
            # A law may fail at rates that the flow never reaches.
            values = np.where((values > 0) & (values < np.inf), values, values[0].min()).reshape(len(values), -1)
            laws = np.array([np.median(values, axis=1), values.max(axis=1)])
        return cls(instants, speeds, shear_rates, responses, laws)

    def rates(self, speed: float) -> tuple[float, float]:
        """The largest of the drag, and of turning."""
        return self._response(1, speed), self._response(2, speed)

    def terminal_speed(self, push: float, speed: float) -> float:
        """What the usual drag leaves of the `speed` that this acceleration would give."""
        for _ in range(8 * (self.responses is not None and speed > 0)):
            speed = min(speed, math.sqrt(speed * push / max(self._response(0, speed), 1e-300)))
        return speed

    def layer(self, speed: float, nu: float) -> float | None:
        """The thickness that the source gives to a layer on a wall."""
        rate = max(self.rates(speed))
        return math.sqrt(nu / rate) if rate else None

    def viscosities(self, shear_rate: float, is_steady: bool, found: float) -> Viscosities | None:
        """For a flow of this speed over its width, in which a viscosity up to `found` was met."""
        if self.laws is None:
            return None
        least, usual, most = np.searchsorted(
            self.shear_rates[:-1], shear_rate * np.array([_LEAST_SHEAR * is_steady, _USUAL_SHEAR, _MOST_SHEAR])
        )
        medians, largest = self.laws
        missed = _MARGIN_IF_MISSED * found if _MARGIN * largest.max() < found else min(2 * found, largest.max())
        bound = _MARGIN * max(largest[least : most + 1].max(), missed)
        thickens = medians[most] > _MARGIN * medians[usual]  # its stress then grows faster than paths can smooth it
        return Viscosities(
            float(medians[usual]), float(max(medians[usual], bound / (1 if thickens else _WIDEST))), bound
        )

    def _response(self, row: int, speed: float) -> float:
        return 0.0 if self.responses is None else float(np.interp(speed, self.speeds, self.responses[row]))
