"""The stretches of a run in which a drag stays about the same. The pressure equation is made for one drag."""

from typing import NamedTuple

import numpy as np

from ...model.formulas import ANY_VELOCITY, Formulas, depends_on_time
from ..scheme.drag import SourceResponse
from .schedule import Schedule

_POINTS = 2048
_MOST_CHANGE = 0.3  # of 1 + k dt; the step is of second order for any guess of k, and stable for one this near
_FIRST_LOOKS = 65  # at a source that depends on time, whose drag usually does not


class Epoch(NamedTuple):
    """The drag of these `layers` is the largest at the `instants`."""

    layers: range
    instants: tuple[float, ...]


def epochs_of(formulas: Formulas, points: np.ndarray, speed: float, step: float, schedule: Schedule) -> list[Epoch]:
    middles = (schedule.times[1:] + schedule.times[:-1]) / 2
    whole = [Epoch(range(schedule.layers), tuple(middles[:1]))]
    seen = formulas.seeing(velocity=ANY_VELOCITY)
    if not (schedule.layers and formulas.uses_velocity and depends_on_time(seen.pressure | seen.forces)):
        return whole
    response, x = SourceResponse(formulas), points[:, :: 1 + points.shape[1] // _POINTS]

    def stiffness(time: float) -> np.ndarray:
        return np.asarray(1 + step * response.rates(x, speed, [time])[0])

    looks = np.random.default_rng(0).permutation(middles)[:_FIRST_LOOKS]
    least = most = stiffness(middles[0])
    if all(np.allclose(stiffness(time), least, rtol=1e-6) for time in [*looks, middles[-1]]):
        return whole
    starts = [0]
    for layer, time in enumerate(middles):
        now = stiffness(time)
        least, most = np.minimum(least, now), np.maximum(most, now)
        if (most > (1 + _MOST_CHANGE) * least).any():
            starts.append(layer)
            least = most = now
    spans = map(range, starts, [*starts[1:], schedule.layers])
    return [Epoch(span, tuple(middles[[span[0], span[len(span) // 2], span[-1]]])) for span in spans]
