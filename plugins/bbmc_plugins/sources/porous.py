from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain, Fluid, InputError, ScalarField, SourceTerm, evaluate

_TRIAL_POINTS = 2000


@dataclass(frozen=True)
class Porous(SourceTerm):
    """The drag -nu u / k - `forchheimer` |u| u / sqrt(k). The `permeability` k is inf where the fluid is clear."""

    permeability: ScalarField
    forchheimer: float = 0.0

    def __post_init__(self) -> None:
        if not self.forchheimer >= 0:
            raise InputError(f"forchheimer must not be negative, but is {self.forchheimer!r}")

    def placed(self, domain: Domain) -> SourceTerm:
        low, high = np.nan_to_num(domain.bounds, posinf=domain.length, neginf=-domain.length)
        x = np.random.default_rng(0).uniform(low, high, (_TRIAL_POINTS, domain.dimension)).T
        try:
            values = np.broadcast_to(evaluate(self.permeability, x), _TRIAL_POINTS)
        except InputError:  # it uses the fluid, so only a run can tell
            return self
        if (is_bad := values <= 0).any():
            for point in np.flatnonzero(is_bad)[np.asarray(domain.contains(x[:, is_bad]), bool)][:1]:
                place = ", ".join(f"{each:.6g}" for each in x[:, point])
                raise InputError(f"the permeability must be positive, but is {values[point]:g} at ({place})")
        return self

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        # By way of the root, a negative permeability is NaN, which a run reports.
        inverse_length = 1 / np.sqrt(evaluate(self.permeability, x, t, fluid))
        rate = fluid.nu * inverse_length**2
        if self.forchheimer:
            rate = rate + self.forchheimer * inverse_length * np.sqrt(sum(each * each for each in fluid.velocity))
        return [-rate * each for each in fluid.velocity]
