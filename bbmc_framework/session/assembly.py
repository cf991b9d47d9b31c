"""Between a scene and its method: the problem that goes in, and the result that comes out."""

from functools import cache, partial
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError, blaming
from ..fields.graph import TIME, substitute, variable
from ..fields.program import compile_formulas
from ..layers.observe.wall_maps import map_surface
from ..model.formulas import Formulas, Terms, depends_on_time, total
from ..model.mirrors import check_mirrors
from ..model.probes import place
from ..model.region import realise
from ..model.totals import Total
from ..results.carried import section_arrays
from ..results.keys import is_sensitivity
from ..results.outline import outline
from ..results.result import Estimate, Result
from ..running.method import Solution, no_estimate
from ..running.problem import Problem
from ..scene.scene import Scene
from ..scene.twins import varied_parameters
from .diagnostics import diagnostics
from .nudges import nudges_of
from .provenance import fields_of

_LATE = 1e30  # stands for the steady time in an exact solution


class Assembly:
    def __init__(self, scene: Scene, totals: dict[str, Total]) -> None:
        self.scene, flow = scene, scene.flow
        with blaming("domain"):
            flow.domain.validate()
        check_mirrors(flow)
        with blaming("probes"):
            self.placement = placed = place(scene.probes, flow)
        scene.output.check(flow)
        if not (has_probes := bool(scene.probes.points.size)) and not (scene.output._total_names or flow.particles):
            raise InputError("probes: give one of points, line, grid, plane and file, or ask for a total in [output]")
        if not has_probes and (scene.output.contributions or scene.output.paths):
            raise InputError("output: contributions and paths begin at probes, and there are none")
        self.formulas = formulas = Formulas(flow)
        times = scene.probes.instants
        scene.output._check_window(flow.initial_time, times[-1])
        self.positions = np.tile(placed.positions, (len(times), 1))
        self.times = np.repeat(times, len(placed.positions))
        self.inside = np.tile(placed.inside, len(times))

        on_wall = placed.on_wall.copy()
        if on_wall.any():
            is_given = formulas.on_patches([law.gives_velocity for law in formulas.laws])
            on_wall[on_wall] = realise([is_given], placed.positions[on_wall].T)[0] != 0
        on_wall = np.tile(on_wall, len(times))
        self.given = np.full(self.positions.shape, np.nan)
        if not scene.output.repeat:
            self._give(formulas.initial, self.inside & ~on_wall & (self.times == flow.initial_time))
        self._give(formulas.walls, on_wall & np.isfinite(self.times))
        self._give(formulas.walls, on_wall & np.isinf(self.times) & (not depends_on_time(formulas.walls)))
        self.known = ~np.isnan(self.given[:, 0])
        self.exact = None
        if scene.exact is not None:
            with blaming("exact.velocity"):
                exact = formulas.of_field(scene.exact, flow.dimension)
            self.exact = self._spread(self._at_probes(exact, self.inside))
        self.problem = Problem(
            flow,
            placed.starts[placed.inside],
            times,
            self.known[self.inside],
            scene.output,
            _totals=totals,
            _has_probes=has_probes,
        )
        self.problem.adopt(formulas)
        self.problem.totals(0)
        if scene.output.walls:
            self.problem.built(map_surface)
        self.problem.twins, self.problem._closer_twins, self._bent = nudges_of(self.problem, varied_parameters(scene))
        self._outline = cache(partial(outline, flow.domain, placed.positions, scene.probes.shape))

    def check_fields(self) -> None:
        """Build every field, and evaluate those that apply at the probes."""
        formulas, is_later = self.formulas, np.isfinite(self.times) & (self.times > self.scene.flow.initial_time)
        fields_of(formulas)
        self._check(formulas.initial, self.inside)
        self._check(formulas.pressure | formulas.forces, self.inside & is_later)

    def check_mass_balance(self) -> None:
        """Only a gross imbalance, on coarse wall points. A run judges smaller ones, region by region."""
        flow = self.scene.flow
        if flow.pressure != "solve" or any(law.gives_pressure for law in self.formulas.laws) or not flow.domain.bounded:
            return
        wall = flow.domain.wall_points(flow.domain.length / 100)
        velocity = compile_formulas(total(self.formulas.walls, flow.dimension))(
            list(wall.x), min(self.times[-1], _LATE)
        )
        outflow = (velocity * wall.normal).sum(axis=0) @ wall.area
        sees_all = np.bincount(wall.patch, minlength=len(flow.domain.patches)).min() >= 4 ** (flow.dimension - 1)
        if sees_all and abs(outflow) > 0.5 * np.linalg.norm(velocity, axis=0) @ wall.area:
            raise InputError(
                f"boundary: the walls give a net {'inflow' if outflow < 0 else 'outflow'} of {abs(outflow):.3g}, "
                'but the fluid is incompressible; make a patch type = "outlet", or balance the velocities'
            )

    def notes(self) -> list[str]:
        """Warnings about the scene itself."""
        origin, problem = self.scene._origin, self.problem
        found = [*self.scene.flow.domain.notes, *(origin.notes if origin else ()), *diagnostics(problem)]
        return found + [
            f"output.sensitivities: the flow is far from linear in {name} even over a change of "
            f"{problem.twins[name].nudge:g}, so that derivative may be wrong, and has no error bar"
            for name in self._bent
        ]

    def result(self, solution: Solution | None, **details: Any) -> Result:
        solution = solution or no_estimate(self.problem)
        estimates = {key: each.map(self._spread) for key, each in self._vetted(solution.estimates).items()}
        for values, given in zip(estimates["velocity"], (self.given[self.known], 0.0, 0.0), strict=True):
            values[self.known] = given
        shape = self.scene.probes.shape
        rows = slice(None if self.problem._has_probes else 0)
        return Result(
            positions=self.positions[rows],
            times=self.times[rows],
            inside=self.inside[rows],
            samples=np.nan_to_num(self._spread(solution.samples)).astype(np.int64)[rows],
            estimates={key: each.map(lambda values: values[rows]) for key, each in estimates.items()},
            totals=self._vetted(solution.totals),
            arrays=solution.arrays | section_arrays(self.scene.output.sections),
            exact=self.exact if self.problem._has_probes else None,
            _instants=self.problem.times,
            shape=shape,
            title=self.scene.title,
            _draw_geometry=self._outline,
            **details,
        )

    def _vetted(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        endings = tuple(f"/{name}" for name in self._bent)
        return {
            key: each._replace(error=each.error * np.nan) if is_sensitivity(key) and key.endswith(endings) else each
            for key, each in estimates.items()
        }

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Rows for all probes, from rows for those in the fluid."""
        full = np.full((len(self.inside), *values.shape[1:]), np.nan)
        full[self.inside] = values
        return full

    def _at_probes(self, formulas: Any, chosen: np.ndarray) -> np.ndarray:
        x, t = self.positions[chosen].T, np.minimum(self.times[chosen], _LATE)
        return compile_formulas(substitute(formulas, {TIME: variable(3)}))([*x, *[0.0] * (3 - len(x)), t]).T

    def _check(self, terms: Terms, chosen: np.ndarray) -> None:
        for name, formulas in terms.items() if chosen.any() else ():
            bad = ~np.isfinite(self._at_probes(formulas, chosen)).all(axis=1)
            if bad.any():
                raise InputError(
                    f"{name} gives NaN or infinity at the probe {show_point(self.positions[chosen][bad][0])}"
                )

    def _give(self, terms: Terms, chosen: np.ndarray) -> None:
        self._check(terms, chosen)
        if chosen.any():
            self.given[chosen] = self._at_probes(total(terms, self.scene.flow.dimension), chosen)
