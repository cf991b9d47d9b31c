"""What a scene allows but probably does not mean, and what no error bar would show."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..checks import show_point
from ..fields.program import compile_formulas
from ..layers.convergence.scales import geometry_of
from ..methods.gaps import field_gaps
from ..model.components import BoundaryCondition
from ..model.formulas import Formulas, total
from ..model.region import formulas_of
from ..running.problem import Problem
from ..splines.field import sampled_spans
from .provenance import fields_of, monitor_points, monitor_times

_LARGEST_BEND = 0.15  # the second difference over the first; the central one is then off by about 1.5 %


def diagnostics(problem: Problem) -> Iterator[str]:
    flow, formulas = problem.flow, problem.formulas(0)
    uses = Counter(id(each) for each in flow.boundaries.values() if type(each).placed is not BoundaryCondition.placed)
    if shared := [name for name, each in flow.boundaries.items() if uses[id(each)] > 1]:
        yield f"boundary: {' and '.join(shared)} are given one object, so they act as one patch and share a flow rate"
    for source in (*flow.sources, flow.pressure):
        yield from () if isinstance(source, str) else formulas.placed(source).warnings_for(flow.fluid)
    if flow.pressure != "solve" and _has_outlet_pressure(problem):
        yield 'boundary: the pressure of an outlet has no effect unless pressure.type = "solve"'
    if problem.output.shear:
        first, second = (problem.built(geometry_of, 0).wall_near(problem.points.T, sign) for sign in (1, -1))
        for probe in np.flatnonzero(np.linalg.norm(first - second, axis=0) > 1e-3 * flow.domain.length)[:1]:
            yield (
                f"output.shear: several wall points are nearest to the probe {show_point(problem.points[probe])}; "
                f"that at {show_point(first[:, probe].round(4 - int(np.log10(flow.domain.length))) + 0.0)} is used"
            )
    for name, rows in formulas.initial.items():
        for bounds, times in sampled_spans(rows):
            yield from field_gaps(problem, name, bounds, times, flow.initial_time)
            if len(times) > 1 and flow.initial_time == times[0]:
                yield f"{name}: this is the start of the saved run; to continue it, set initial.time = {times[-1]:g}"
    for name, rows in (formulas.pressure | formulas.forces).items():
        for bounds, times in sampled_spans(rows):
            yield from field_gaps(problem, name, bounds, times, problem.times[-1])


def _has_outlet_pressure(problem: Problem) -> bool:
    if not (terms := problem.formulas(0).outlet_pressure):
        return False
    (time,) = monitor_times(problem, [0.62])
    return bool(compile_formulas(total(terms, 1))(list(monitor_points(problem)[1]), time).any())


def bent_parameters(problem: Problem) -> list[str]:
    """The parameters whose nudge is too large for the flow's given fields, or its walls, to follow in a line."""
    if not problem.twins:
        return []
    inside, on_wall = monitor_points(problem)
    times = monitor_times(problem, (0.31, 0.62, 0.93))

    def values(formulas: Formulas) -> dict[str, np.ndarray]:
        within, walls = fields_of(formulas)
        if any(each.domain is not problem.flow.domain for each in problem.members):
            walls["the domain"] = formulas_of(formulas.domain, "signed_distance")
        natives = [
            (key, compile_formulas(terms[key]), x) for terms, x in ((within, inside), (walls, on_wall)) for key in terms
        ]
        return {key: np.ravel([native(list(x), time) for time in times]) for key, native, x in natives}

    base, *twins = (values(problem.formulas(member)) for member in range(len(problem.members)))
    return [
        name
        for name, raised, lowered in zip(problem.twins, twins[::2], twins[1::2], strict=True)
        if any(_is_bent(raised[key], base[key], lowered[key]) for key in raised.keys() & lowered.keys() & base.keys())
    ]


def _is_bent(raised: np.ndarray, base: np.ndarray, lowered: np.ndarray) -> bool:
    """A point that changes on one side only is at a jump, whose effect on the flow may still be smooth."""
    with np.errstate(all="ignore"):
        up, down = raised - base, base - lowered
        counts = np.isfinite(up + down) & (np.minimum(np.abs(up), np.abs(down)) > 1e-9 * np.abs(base))
        counts &= np.abs(up + down) > 1e-9 * np.abs(up)  # where the sides mirror each other, zero is exact
    return bool(np.abs(up - down)[counts].sum() > _LARGEST_BEND * np.abs(up + down)[counts].sum())
