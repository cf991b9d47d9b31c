"""From the sums of a question's paths to its estimates.

    error = hypot(t * noise, bias of the step, bias of the velocity, truncation, the noise of those, 3 * grain, bound)

The same starts and random numbers go through four walkers: the finest velocity with the step and with twice the step,
and then the two coarser velocities. Their differences give the biases, and the jackknife over replicas each noise.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..layers.estimate.error_model import ROUNDING_OF_OFFSETS, beyond_noise, bias_in_widest_change, extrapolated_bias
from ..layers.observe.level import Level
from ..layers.parameters import SAFETY
from ..layers.plan.resolution import LEVELS_TO_ASSESS
from ..results.keys import is_sensitivity, sensitivity_key
from ..results.result import Estimate
from .parameters import REPLICAS
from .questions.question import Context, Design, Question, Reading

_UNSEEN = 3.0  # paths that could all have differed, at 95 %, when none was seen to
# Standard errors of a difference that a bar puts down to chance. One leaves its square without bias. Among many
# probes, chance would then set the largest bar.
_LIKELY_ALONE, _LIKELY_AMONG_MANY = 1.0, 1.5
_FALSE_ALARM = 0.01  # that any of an output's differences calls for a remedy by chance
_NUDGE_ERROR = 0.02  # of a derivative, which its nudge was chosen for
_STUDENT = float(stdtrit(REPLICAS - 1, 0.975))


class Assessed(NamedTuple):
    """In terms of the reading. `noise` is the part of the error that falls as the root of the paths, and `grain` the
    one that falls in proportion. The three biases are what is clear of them beside their noise.
    `likely_of_velocity` is what the bar holds of that one.
    """

    estimate: Estimate
    noise: np.ndarray
    grain: np.ndarray
    of_step: np.ndarray
    of_velocity: np.ndarray
    of_truncation: np.ndarray
    bound: np.ndarray
    likely_of_velocity: np.ndarray


def assessed(
    question: Question, design: Design, sums: np.ndarray, levels: Sequence[Level], flow_rates: Mapping[str, Estimate]
) -> dict[str, Assessed]:
    """`sums` has the axes replica, walker and member, and then the question's own. `flow_rates` are by key."""
    whole, problem = sums.sum(axis=0), question.problem

    def read(pooled: np.ndarray, shift: float = 0.0) -> list[dict[str, Reading]]:
        return [_with_derivatives(question, design, by_member, flow_rates, shift) for by_member in pooled]

    readings, jackknife = read(whole), [read(whole - replica) for replica in sums]
    shifted = read(whole[:1], 1.0)[0]
    found = {}
    for key, reading in readings[0].items():
        values = _values(readings, key, question.step_ratio)
        samples = np.array([_values(replica, key, question.step_ratio) for replica in jackknife])
        truncations = np.array([np.broadcast_to(replica[0][key].truncation, values[0].shape) for replica in jackknife])
        size = np.abs(values[0]) if is_sensitivity(key) else question.size(key, values[0])
        relative = np.hypot(problem.formulas(0).wall_error * question.needs_flow, _NUDGE_ERROR * is_sensitivity(key))
        bound = np.hypot(relative * size, shifted[key].value - values[0]) + ROUNDING_OF_OFFSETS * np.abs(values[0])
        found[key] = _assessed(
            key, reading, values, samples, truncations, levels if question.needs_flow else None, bound
        )
    return found


def _with_derivatives(
    question: Question, design: Design, by_member: np.ndarray, flow_rates: Mapping[str, Estimate], shift: float
) -> dict[str, Reading]:
    """The flow rates are taken to be off by `shift` times their errors."""
    problem = question.problem
    keys = {pattern: key for pattern in problem.output.fluxes if (key := f"flow_rates/{pattern}") in flow_rates}
    rates = {pattern: flow_rates[key].value + shift * flow_rates[key].error for pattern, key in keys.items()}
    readings = question.readings(by_member[0], Context(design, rates))
    own = [key for key in readings if not key.startswith("scalars_contributions/")]
    for (name, twins), pair in zip(
        problem.twins.items(), by_member[1:].reshape(-1, 2, *by_member.shape[1:]), strict=False
    ):
        slopes = {pattern: flow_rates[sensitivity_key(key, name)] for pattern, key in keys.items()}
        raised, lowered = (
            question.readings(
                sums,
                Context(design, {key: rates[key] + nudge * (s.value + shift * s.error) for key, s in slopes.items()}),
            )
            for sums, nudge in zip(pair, (twins.nudge, -twins.nudge), strict=True)
        )
        for key in own:
            change = question.shown(key, raised[key].value) - question.shown(key, lowered[key].value)
            doubts = (np.asarray(doubt) / (2 * twins.nudge) for doubt in readings[key][1:])
            readings[sensitivity_key(key, name)] = Reading(change / (2 * twins.nudge), *doubts)
    return readings


def _values(by_walker: Sequence[Mapping[str, Reading]], key: str, step_ratio: int) -> np.ndarray:
    """Those of the coarse walkers are moved to twice the step, as if its error were of first order."""
    values = np.array([readings[key].value for readings in by_walker])
    if step_ratio > 2:
        values[1:] -= (values[1] - values[0]) * (step_ratio - 2) / (step_ratio - 1)
    return values


def _stderr(samples: np.ndarray) -> np.ndarray:
    return np.asarray(samples.std(axis=0) * np.sqrt(len(samples) - 1))


def _assessed(
    key: str, reading: Reading, values: np.ndarray, samples: np.ndarray, truncations: np.ndarray,
    levels: Sequence[Level] | None, bound: np.ndarray,
) -> Assessed:  # fmt: skip
    with np.errstate(invalid="ignore"):
        stderr, noises = _stderr(samples[:, 0]), _stderr(np.diff(samples, axis=1))
        truncation_noise = np.nan_to_num(_stderr(truncations))
    is_assessed = levels is not None and len(levels) >= LEVELS_TO_ASSESS
    skips_a_level = is_assessed and len(values) <= LEVELS_TO_ASSESS
    share = bias_in_widest_change(levels) if levels and skips_a_level else 1.0

    def biases(doubt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The error of a step is at least of first order."""
        of_step = SAFETY * beyond_noise(values[1] - values[0], doubt * noises[0])
        of_velocity = np.zeros_like(of_step) if levels is None else np.full_like(of_step, np.nan)
        if skips_a_level:
            of_velocity = share * beyond_noise(values[2] - values[1], doubt * noises[1])
        elif levels and is_assessed:
            rows = (table.reshape(len(table), -1)[::-1] for table in (values[1:], doubt * noises[1:]))
            of_velocity = extrapolated_bias(levels, key, *rows).reshape(of_step.shape)
        return (
            of_step,
            np.hypot(of_velocity, reading.leak),
            beyond_noise(reading.truncation + 0 * truncation_noise, doubt * truncation_noise),
        )

    # A bias may hide in the noise of the difference that should show it.
    noise = np.sqrt(
        (_STUDENT * stderr) ** 2 + noises[0] ** 2 + ((share * noises[1:2]) ** 2).sum(axis=0) + truncation_noise**2
    )
    grain = _UNSEEN * reading.grain + 0 * noise
    likely = biases(_LIKELY_AMONG_MANY + (_LIKELY_ALONE - _LIKELY_AMONG_MANY) / noise.size)
    error = np.sqrt(noise**2 + sum(bias**2 for bias in likely) + grain**2 + bound**2)
    clear = float(stdtrit(REPLICAS - 1, 1 - _FALSE_ALARM / 2 / error.size))
    return Assessed(Estimate(values[0], stderr, error), noise, grain, *biases(clear), bound, likely[1])


def as_shown(estimate: Estimate, shown: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    """Its bars reach the further end of the reading's."""
    value = shown(estimate.value)
    if value is estimate.value:
        return estimate
    with np.errstate(invalid="ignore"):
        bars = (
            np.maximum(*(np.abs(shown(estimate.value + sign * bar) - value) for sign in (1, -1)))
            for bar in estimate[1:]
        )
        return Estimate(value, *bars)
