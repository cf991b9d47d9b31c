"""What a scene allows but probably does not mean, and what no error bar would show."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..checks import show_point
from ..fields.program import compile_formulas
from ..layers.plan.scales import nearest_solid_walls, walls_of_probes
from ..methods.gaps import field_gaps
from ..model.components import BoundaryCondition, LumpedOpening
from ..model.formulas import total
from ..running.problem import Problem
from ..splines.field import sampled_spans
from ..splines.geometry import ASKEW
from .provenance import monitor_points, monitor_times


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
        yield from _ambiguous_shear(problem)
    for name, rows in formulas.initial.items():
        for bounds, times in sampled_spans(rows):
            yield from field_gaps(problem, name, bounds, times, flow.initial_time)
            if fresh := _unrestored_openings(problem):
                yield f"{name}: the saved run holds no state for {', '.join(fresh)}, which begins with its own"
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


def _ambiguous_shear(problem: Problem) -> Iterator[str]:
    length = problem.flow.domain.length
    used = problem.built(walls_of_probes, 0).x
    shift = 1e-5 * length * ASKEW[: len(used)]
    others = [nearest_solid_walls(problem, 0, problem.points.T + sign * shift).x for sign in (1, -1)]
    for probe in np.flatnonzero(np.linalg.norm(others[0] - others[1], axis=0) > 1e-2 * length)[:1]:
        yield (
            f"output.shear: several wall points are nearest to the probe {show_point(problem.points[probe])}; "
            f"that at {show_point(used[:, probe].round(4 - int(np.log10(length))) + 0.0)} is used"
        )


def _unrestored_openings(problem: Problem) -> list[str]:
    flow = problem.flow
    conditions = zip(flow.domain.patches, problem.formulas(0).conditions, strict=True)
    stateful = [patch for patch, law in conditions if isinstance(law, LumpedOpening) and len(law.initial_state)]
    return [patch for patch in stateful if patch not in flow.initial_states and np.isfinite(problem.times[-1])]
