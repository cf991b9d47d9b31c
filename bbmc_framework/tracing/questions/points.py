"""A scalar at points, and its flux at the vertices of a wall map. Each point is a stratum."""

from typing import NamedTuple

import numpy as np

from ...running.problem import Problem
from ..laws import ScalarLaws
from ..parameters import FROM_A_WALL_POINT
from ..tiles import evenly_drawn
from ..walker import Walker
from .backward import concentrations, data_time, diffusive_fluxes, first_steps, scalar_laws, wall_laws
from .question import Context, Design, Question, Reading, Tally, new_keys, ratio

_LEAST_DRAWS = 4  # for a point in a replica
_FEWEST_NEEDED = 0.02  # of the mean, for a point whose paths all agree so far


class Drawn(NamedTuple):
    point: np.ndarray
    keys: np.ndarray
    gaussians: np.ndarray = np.zeros(0)


class AtPoints(Question):
    """The scalar `name` at `x`, for the probe time in this `row`. They are these `columns` among `count` points."""

    def __init__(
        self, problem: Problem, key: str, name: str, x: np.ndarray, row: int, columns: slice, count: int
    ) -> None:
        super().__init__(problem, key)
        self.key = key
        self.name = name
        self.x = x
        self.time = data_time(problem, row)
        self.place = row, columns
        self.shape = len(problem.times), count
        self.first_draws = max(Question.first_draws, _LEAST_DRAWS * x.shape[1])
        is_itemised = problem.output.contributions and key.startswith("scalars/")
        self._origins = [*problem.flow.domain.patches, "source", "initial"] if is_itemised else []

    def prior(self, walker: Walker) -> np.ndarray:
        return np.full(self.x.shape[1], 1 / self.x.shape[1])

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        point = evenly_drawn(design.density, count, random)
        return Drawn(point, new_keys(random, count))

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        origins = max(len(self._origins) - 2, 1)
        found = concentrations(walker, self.name, self.x[:, drawn.point], drawn.keys, self.time, origins=origins)
        value = found.value + scalar_laws(walker, self.name).reference - self._laws.reference
        return self._tally(drawn, [found.truncation, value, *(found.parts if self._origins else ())])

    def _tally(self, drawn: Drawn, rows: list[np.ndarray]) -> Tally:
        sums = np.array([np.bincount(drawn.point, row, self.x.shape[1]) for row in (np.ones(len(drawn.point)), *rows)])
        return Tally(sums, np.zeros((2, self.x.shape[1])))

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        truncation, value, *parts = ratio(sums[1:], sums[0])
        grain = self._range(value + self._laws.reference) / np.maximum(sums[0], 1)
        readings = {self.key: Reading(value + self._laws.reference, truncation, grain)}
        for origin, part in zip(self._origins, parts, strict=True):
            readings[f"scalars_contributions/{self.name}/{origin}"] = Reading(part, truncation, grain)
        return readings

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        return np.full(value.shape, relative * self._range(value) if key == self.key else np.inf)

    def size(self, key: str, value: np.ndarray) -> np.ndarray:
        return np.full(value.shape, self._range(value))

    def density(self, prior: np.ndarray, activity: np.ndarray, visits: np.ndarray, needs: np.ndarray) -> np.ndarray:
        """What each point still lacks."""
        lacks = np.maximum(visits * (needs - 1), 0)
        lacks = lacks + _FEWEST_NEEDED * (lacks.mean() or 1.0)
        return np.asarray(lacks / lacks.sum())

    def fresh_density(self, prior: np.ndarray, learnt: np.ndarray) -> np.ndarray:
        return prior

    @property
    def _laws(self) -> ScalarLaws:
        return self.problem.built(ScalarLaws, self.name, 0)

    def _range(self, values: np.ndarray) -> float:
        return self._laws.range_with(values)


class OnWallMap(AtPoints):
    """The flux that diffuses out at wall points `x`."""

    is_bound = False
    normal: np.ndarray
    patch: np.ndarray

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        point = evenly_drawn(design.density, count, random)
        gaussians = first_steps(random, self.normal[:, point], FROM_A_WALL_POINT)
        return Drawn(point, new_keys(random, count, FROM_A_WALL_POINT), gaussians)

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        x, normal, patch = self.x[:, drawn.point], self.normal[:, drawn.point], self.patch[drawn.point]
        law, outflow = wall_laws(walker, self.name, x, patch, self.time), walker.outflow(x, normal, patch, self.time)
        fluxes = diffusive_fluxes(walker, self.name, x, normal, law, outflow, self.time, drawn.gaussians, drawn.keys)
        return self._tally(drawn, [fluxes.truncation, fluxes.value, fluxes.weight])

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        truncation, value, weight = ratio(sums[1:], sums[0])
        grain = 2 * weight * (self._laws.high - self._laws.low) / np.maximum(FROM_A_WALL_POINT * sums[0], 1)
        return {self.key: Reading(value, truncation, grain)}

    def size(self, key: str, value: np.ndarray) -> np.ndarray:
        return np.abs(value)
