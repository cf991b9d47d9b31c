"""How far to nudge a parameter for its derivative. That follows from what it does to the flow, not from its zero."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..errors import InputError, blaming
from ..fields.program import compile_formulas
from ..model.formulas import Formulas
from ..model.region import formulas_of
from ..running.problem import Problem, Twins
from ..scene.twins import Parameter
from .provenance import fields_of, monitor_points, monitor_times

_RELATIVE_NUDGE = 0.02  # of the parameter's value, which is tried first
_MOST_CHANGE = 0.05  # of a given field's variation; a central difference is then right to about 0.1 %
_MOST_DISPLACEMENT = 0.025  # of the domain's shortest side
_LARGEST_BEND = 0.15  # the second difference over the first; the central one is then off by about 1.5 %
_AIM = 0.4  # of those limits, for a nudge that has to change
_FAINT = 0.01  # of them, below which the nudge of a parameter of 0 would be lost in noise
_ROUNDED = 1e-5  # of them, by which a computed field such as an inlet's profile may differ for no reason
_TRIALS = 5
_RUNGS = 3  # one for each level after the first; they leave 2 % of the first error, or 12 % for a wall
_DOMAIN = "the domain"

_Samples = dict[str, np.ndarray]


class Nudges(NamedTuple):
    """`closer` are like `twins`, with ever smaller nudges. The flow has a kink in each `bent` parameter."""

    twins: dict[str, Twins]
    closer: list[dict[str, Twins]]
    bent: list[str]


def nudges_of(problem: Problem, parameters: dict[str, Parameter]) -> Nudges:
    nudges = Nudges({}, [{} for _ in range(_RUNGS * bool(parameters))], [])
    for name, parameter in parameters.items():
        with blaming("output.sensitivities"):
            nudges.twins[name], is_bent = _chosen(problem, parameter)
            # A wall that moves meets other quadrature points, and that noise falls only as fast as this.
            moves_walls = nudges.twins[name].raised.domain is not problem.flow.domain
            for rung, closer in enumerate(nudges.closer, 1):
                closer[name] = parameter.twins(nudges.twins[name].nudge / (math.sqrt(2) if moves_walls else 2) ** rung)
        nudges.bent.extend([name] * is_bent)
    return nudges


def _chosen(problem: Problem, parameter: Parameter) -> tuple[Twins, bool]:
    nudge = _RELATIVE_NUDGE * (abs(parameter.value) or 1.0)
    base, kinds = _sampled(problem, problem.formulas(0)), _kinds(problem.formulas(0))
    sizes = _sizes(problem, base, kinds)
    for trial in range(_TRIALS):
        try:
            twins = parameter.twins(nudge)
            raised, lowered = (_sampled(problem, Formulas(flow)) for flow in (twins.raised, twins.lowered))
        except InputError:
            if trial == _TRIALS - 1 or not parameter.value:
                raise
            nudge /= 10  # a value far from its zero may be near its limit
            continue
        keys = [key for key in base if key in raised and key in lowered]
        changes = {key: _change(key, raised[key], lowered[key]) / sizes[key] for key in keys}
        changed = [key for key in keys if changes[key] > _ROUNDED or math.isinf(sizes[key])]
        is_bent = any(_is_bent(raised[key], base[key], lowered[key]) for key in changed)
        excess = max(changes.values())
        is_faint = not parameter.value and 0 < excess < _FAINT and not trial
        if not (is_bent or excess > 1 or is_faint):
            break
        nudge *= _AIM / (max(excess, 2.0) if is_bent else excess)
    return twins, is_bent


def _sampled(problem: Problem, formulas: Formulas) -> _Samples:
    """Each given field, with the shape (component, sample)."""
    inside, on_wall = problem.built(_sample_points)
    times = monitor_times(problem, (0.31, 0.62, 0.93))
    within, walls = fields_of(formulas)
    walls[_DOMAIN] = formulas_of(formulas.domain, "signed_distance")
    natives = [
        (key, compile_formulas(terms[key]), x) for terms, x in ((within, inside), (walls, on_wall)) for key in terms
    ]
    return {key: np.hstack([native(list(x), time) for time in times]) for key, native, x in natives}


def _sample_points(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    domain = problem.flow.domain
    inside, on_wall = monitor_points(problem)
    if domain.bounded and domain.patches:  # those may miss a small patch
        on_wall = np.hstack([on_wall, domain.wall_points(domain.length / 40).x])
    return inside, on_wall


def _kinds(formulas: Formulas) -> dict[str, str]:
    """The quantity that each field gives a value of, where several fields may give one."""
    kinds = dict.fromkeys([*formulas.initial, *formulas.walls], "velocity")
    kinds |= dict.fromkeys(formulas.pressure | formulas.forces, "force")
    kinds |= dict.fromkeys(formulas.outlet_pressure, "level of pressure")
    for name in formulas.flow.scalars:
        values = formulas.scalar_initial(name) | formulas.scalar_walls(name, "value") | formulas.scalar_exchange(name)
        kinds |= dict.fromkeys(values, f"level of scalar {name}")
    return kinds


def _sizes(problem: Problem, base: _Samples, kinds: dict[str, str]) -> dict[str, float]:
    """The change that each field may have. A level has a range, and no size. Where nothing is given, any change may."""
    by_kind = defaultdict(list)
    for key, values in base.items():
        kind = kinds.get(key, key)
        rows = values[-1:] if kind.startswith("level") else values
        given = rows[np.isfinite(rows) & (rows != 0)]  # the field of a wall is zero off its own patches
        by_kind[kind].append(given if given.size else np.zeros(1))
    sizes = {}
    for key in base:
        kind = kinds.get(key, key)
        given = np.concatenate(by_kind[kind])
        sizes[key] = (
            _MOST_CHANGE * float(np.ptp(given) if kind.startswith("level") else np.abs(given).max()) or math.inf
        )
    return sizes | {_DOMAIN: _MOST_DISPLACEMENT * float(np.ptp(problem.flow.domain.bounds, axis=0).min())}


def _change(key: str, raised: np.ndarray, lowered: np.ndarray) -> float:
    """A mean, since a jump that moves changes a few points by its whole height, however small the nudge."""
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.abs(raised - lowered), posinf=0.0).max(axis=0) / 2
    if key == _DOMAIN:
        return float(change.max(initial=0.0))
    is_given = (raised != 0).any(axis=0) & (lowered != 0).any(axis=0)  # a wall that moves takes points off its patch
    return float(change @ is_given / max(is_given.sum(), 1))


def _is_bent(raised: np.ndarray, base: np.ndarray, lowered: np.ndarray) -> bool:
    """A point that changes on one side only is at a jump, whose effect on the flow may still be smooth."""
    with np.errstate(all="ignore"):
        up, down = raised - base, base - lowered
        counts = np.isfinite(up + down) & (np.minimum(np.abs(up), np.abs(down)) > 1e-9 * np.abs(base))
        counts &= np.abs(up + down) > 1e-9 * np.abs(up)  # where the sides mirror each other, zero is exact
    return bool(np.abs(up - down)[counts].sum() > _LARGEST_BEND * np.abs(up + down)[counts].sum())
