"""One run's fields at one time, with the user's own zeros."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ..scheme.setting import Setting


@dataclass(frozen=True)
class Instant:
    """`fields` has the shape (quantity, function, channel), and `rates` are their derivatives in time, if known.

    The steady equations know what the slopes have `missed` of the flux into each wall, as tables like the fields.
    `leaks` has, for each patch, the flow that the pressure equation sends out besides that of the velocity.
    `states` are those of the lumped openings, by patch.
    """

    time: float
    fields: np.ndarray
    rates: np.ndarray | None = None
    leaks: np.ndarray | None = None
    states: dict[str, np.ndarray] = field(default_factory=dict)
    missed: np.ndarray | None = None

    def amplified(self, share: float, usual: np.ndarray) -> "Instant":
        """The fields, with their departures from the `usual` value of each quantity and channel larger by a share."""
        fields = self.fields + share * (self.fields - usual[:, None])
        rates, missed = (None if tables is None else (1 + share) * tables for tables in (self.rates, self.missed))
        return replace(self, fields=fields, rates=rates, missed=missed)


def instant_of(
    setting: Setting,
    time: float,
    departures: np.ndarray,
    rates: np.ndarray | None = None,
    leaks: np.ndarray | None = None,
    states: np.ndarray | None = None,
    missed: np.ndarray | None = None,
) -> Instant:
    """`leaks` has the flow that a layer's pressure equation sends out through each wall point."""
    on, continuity, references = setting.on, setting.continuity, setting.references
    fields = departures.copy()
    fields[1:, :, 0] += np.array(list(references.scalars.values()))[:, None]
    if continuity:
        fields[0, :, PRESSURE] += references.pressure / setting.flow.rho * ~continuity.is_closed[on.function_region]
    if leaks is not None:
        leaks = np.bincount(on.wall.patch, leaks, len(setting.flow.domain.patches))
    by_patch = {}
    if laws := setting.laws:
        by_patch = laws.by_patch(laws.initial_states if states is None else states)
    return Instant(float(time), fields, None if rates is None else rates.astype(np.float32), leaks, by_patch, missed)


def mean_of(instants: list[Instant]) -> Instant:
    """Of replicas at one time."""
    first = instants[0]
    if len(instants) == 1:
        return first
    return Instant(
        first.time,
        np.mean([instant.fields for instant in instants], axis=0),
        _mean([instant.rates for instant in instants]),
        _mean([instant.leaks for instant in instants]),
        {patch: np.mean([instant.states[patch] for instant in instants], axis=0) for patch in first.states},
        _mean([instant.missed for instant in instants]),
    )


def _mean(arrays: list[np.ndarray | None]) -> np.ndarray | None:
    return None if arrays[0] is None else np.mean(np.array(arrays), axis=0)
