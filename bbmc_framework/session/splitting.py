"""The part of a problem that layers solve. Whole paths carry the rest through it."""

from dataclasses import replace

from ..model.drops import Drops
from ..model.mixing import Mixing
from ..model.output import Output
from ..model.totals import Total
from ..registry import Registry
from ..running.problem import Problem, Twins
from ..tracing.choice import by_paths, check_carried, output_for_layers, unsolved
from ..tracing.openings import unmixed_entries


def totals_of(output: Output, registry: Registry) -> dict[str, Total]:
    totals = {name: registry.get("output", name)(**keys) for name, keys in output._registered.items()}
    if output.drops:
        places = {place for pair in output.drops.values() for place in pair}
        planes = {name: plane for name, plane in output.sections.items() if name in places}
        totals["drops"] = Drops(output.drops, registry.get("output", "sections")(planes=planes))
    return totals | dict(output.totals)


def for_layers(
    problem: Problem,
    registry: Registry,
    cell_size: float | None = None,
    saved: tuple[str, ...] | None = None,
    prefers_layers: bool = False,
) -> Problem:
    """It notes in `problem` which scalars go which way. A result that is asked has the `saved` ones as fields."""
    check_carried(problem)
    problem._unsolved = tuple(name for name in unsolved(problem) if name not in (saved or ()))
    problem._by_paths = by_paths(problem, saved, cell_size, prefers_layers)
    flow, output, carried = problem.flow, problem.output, (*problem._by_paths, *problem._unsolved)
    layered = problem
    if carried or flow.particles or output.dispersion or output.tortuosity:

        def without(twins: dict[str, Twins]) -> dict[str, Twins]:
            return {
                name: Twins(nudge, *(one._without(carried) for one in pair)) for name, (nudge, *pair) in twins.items()
            }

        output = output_for_layers(problem)
        layered = replace(
            problem,
            flow=flow._without(carried),
            output=output,
            twins=without(problem.twins),
            _closer_twins=list(map(without, problem._closer_twins)),
            _totals=totals_of(output, registry),
            _by_paths=(),
            _unsolved=(),
            _whole=problem,
            _built={},
        )
        layered.adopt(problem.formulas(0).of_part(layered.flow))
    entries = {name: patches for name in layered.flow.scalars if (patches := unmixed_entries(problem, name))}
    if entries:
        layered.add_total("mixing", Mixing(entries, layered._totals["sections"]))
    return layered
