"""One run's fields at one time, with the user's own zeros."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ..scheme.stepper import Stepper


@dataclass(frozen=True)
class Instant:
    """`fields` has the shape (quantity, function, channel), and `rates` are their derivatives in time, if known.

    `leaks` has, for each patch, the flow that the pressure equation sends out besides that of the velocity.
    `states` are those of the lumped openings, by patch.
    """

    time: float
    fields: np.ndarray
    rates: np.ndarray | None = None
    leaks: np.ndarray | None = None
    states: dict[str, np.ndarray] = field(default_factory=dict)

    def amplified(self, share: float, usual: np.ndarray) -> "Instant":
        """The fields, with their departures from the `usual` value of each quantity and channel larger by a share."""
        fields = self.fields + share * (self.fields - usual[:, None])
        return replace(self, fields=fields, rates=None if self.rates is None else (1 + share) * self.rates)


def instant_of(
    stepper: Stepper,
    time: float,
    departures: np.ndarray,
    rates: np.ndarray | None = None,
    impulse: np.ndarray | None = None,
    states: np.ndarray | None = None,
) -> Instant:
    """`impulse` is the step times the excess of pressure at each wall point."""
    on, poisson, references = stepper.on, stepper.poisson, stepper.references
    fields = departures.copy()
    fields[1:, :, 0] += np.array(list(references.scalars.values()))[:, None]
    leaks = None
    if poisson:
        fields[0, :, PRESSURE] += references.pressure / stepper.flow.rho * ~poisson.is_closed[on.function_region]
        if impulse is not None:
            leaks = np.bincount(on.wall.patch, poisson.outlet_weight * impulse, len(stepper.flow.domain.patches))
    by_patch = {}
    if openings := stepper.openings:
        by_patch = openings.by_patch(openings.initial_states if states is None else states)
    return Instant(float(time), fields, None if rates is None else rates.astype(np.float32), leaks, by_patch)


def mean_of(instants: list[Instant]) -> Instant:
    """Of replicas at one time."""
    first = instants[0]
    if len(instants) == 1:
        return first
    return Instant(
        first.time,
        np.mean([instant.fields for instant in instants], axis=0),
        None if first.rates is None else np.mean([instant.rates for instant in instants], axis=0),  # type: ignore[arg-type]
        None if first.leaks is None else np.mean([instant.leaks for instant in instants], axis=0),  # type: ignore[arg-type]
        {patch: np.mean([instant.states[patch] for instant in instants], axis=0) for patch in first.states},
    )
