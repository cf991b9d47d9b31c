"""Totals of a scalar: its flux through patches, and its mean and its mixing on a section."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...layers.plan.scales import scales_of
from ...model.totals import flow_share
from ...running.problem import Problem
from ..laws import ScalarLaws
from ..openings import patches_of
from ..parameters import FROM_A_WALL_POINT
from ..tiles import SectionTiles, Spots, WallTiles
from ..walker import Walker
from .backward import concentrations, data_time, diffusive_fluxes, first_steps, scalar_laws, wall_laws
from .question import Context, Design, Question, Reading, Tally, activity_of, new_keys, ratio

_SLOW = 0.05  # of the mean speed through a surface, which is the least that a part of it is drawn for
_LEAST_MIXING = 0.002  # below which the tolerance is no longer relative to the index itself
_LEAST_FLUX = 0.1  # of what diffusion alone would pass, likewise
_MOST_FELLOWS = 64


class Drawn(NamedTuple):
    """So many `draws` gave the `spots`, and as many the `entries` by which fluid comes in."""

    draws: int
    spots: Spots
    keys: np.ndarray
    gaussians: np.ndarray
    entries: Spots | None = None


def _speeds(speeds: np.ndarray, spots: Spots) -> np.ndarray:
    usual = np.abs(speeds) @ spots.area / max(spots.area.sum(), 1e-300)
    return np.asarray(np.abs(speeds) + (_SLOW * usual or 1.0))


class _OverSurface(Question):
    def __init__(self, problem: Problem, label: str, name: str, row: int) -> None:
        super().__init__(problem, label)
        self.name = name
        self.row = row
        self.place = row
        self.time = data_time(problem, row)

    @property
    def _laws(self) -> ScalarLaws:
        return self.problem.built(ScalarLaws, self.name, 0)

    def _shift(self, walker: Walker) -> float:
        """From a twin's reference to the flow's."""
        return scalar_laws(walker, self.name).reference - self._laws.reference


class ThroughPatches(_OverSurface):
    """By advection and diffusion. What the flow carries is its mean value times the solver's own flow rate."""

    def __init__(self, problem: Problem, name: str, pattern: str, row: int) -> None:
        super().__init__(problem, f"fluxes/{name}/{pattern}", name, row)
        self.pattern = pattern

    @property
    def _tiles(self) -> WallTiles:
        return self.problem.built(WallTiles, patches_of(self.problem, self.pattern))

    def prior(self, walker: Walker) -> np.ndarray:
        return self._tiles.prior(lambda spots: _speeds(self._outflow(walker, spots), spots))

    def _outflow(self, walker: Walker, spots: Spots) -> np.ndarray:
        return walker.outflow(spots.x, spots.normal, spots.patch, self.time)

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        spots = self._tiles.drawn(design.density, count, random)
        keys = new_keys(random, len(spots.area), 1 + FROM_A_WALL_POINT)
        return Drawn(count, spots, keys, first_steps(random, spots.normal, FROM_A_WALL_POINT))

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        spots, name = drawn.spots, self.name
        law, outflow = wall_laws(walker, name, spots.x, spots.patch, self.time), self._outflow(walker, spots)
        fluxes = diffusive_fluxes(
            walker, name, spots.x, spots.normal, law, outflow, self.time, drawn.gaussians, drawn.keys[:, 1:]
        )
        carried, truncation = law.ambient.copy(), fluxes.truncation.copy()
        if (is_free := (outflow != 0) & ~law.is_held).any():
            inside = (spots.x - 2 * self._laws.walk.skin * spots.normal)[:, is_free]
            found = concentrations(walker, name, inside, drawn.keys[is_free, 0], self.time)
            carried[is_free] = found.value
            truncation[is_free] += np.abs(outflow[is_free]) * found.truncation
        carried += self._shift(walker)
        crossing = np.abs(outflow)
        rows = [fluxes.value, outflow * carried, outflow, crossing * carried, crossing, truncation]
        weights = spots.area * (fluxes.weight + crossing * is_free)
        grains = spots.area * (2 * fluxes.weight / FROM_A_WALL_POINT + crossing * is_free)
        mean = ratio(spots.area @ rows[3], spots.area @ crossing)
        activity = activity_of(design, spots.tile, spots.area * (fluxes.value + outflow * (carried - mean)))
        return Tally(np.array([drawn.draws, *(np.array(rows) @ spots.area), weights.sum(), weights @ grains]), activity)

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        diffused, carried, outflow, crossing_carried, crossing, truncation = sums[1:7] / sums[0]
        mean = ratio(crossing_carried, crossing)
        flow_rate = context.flow_rates[self.pattern][self.row] if self.pattern in context.flow_rates else 0.0
        value = diffused + carried - mean * outflow + (mean + self._laws.reference) * flow_rate
        grain = ratio(sums[8], sums[7]) / sums[0] * (self._laws.high - self._laws.low)
        return {self.label: Reading(np.asarray(value), truncation, grain)}

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        laws, width = self._laws, scales_of(self.problem).width
        diffused = laws.walk.diffusivity * (laws.high - laws.low) * width ** (self.problem.flow.dimension - 2)
        return np.asarray(absolute + relative * np.maximum(np.abs(value), _LEAST_FLUX * diffused))


class OnSection(_OverSurface):
    """The mean, and with the patches of its `entries`, the variance over that of all that enters.

    The square of the scalar at a point is the mean product of two paths from it. That of their mean would be too high.
    """

    def __init__(self, problem: Problem, name: str, section: str, row: int, entries: tuple[int, ...]) -> None:
        super().__init__(problem, f"{'mixing' if entries else 'mean_scalars'}/{name}/{section}", name, row)
        self.section = section
        self._entries = entries
        self._mean_key = f"mean_scalars/{name}/{section}"

    @property
    def _tiles(self) -> SectionTiles:
        return self.problem.built(SectionTiles, self.section)

    def _flow(self, walker: Walker, spots: Spots) -> np.ndarray:
        return np.asarray((walker.velocity(spots.x, self.time) * spots.normal).sum(axis=0))

    def prior(self, walker: Walker) -> np.ndarray:
        return self._tiles.prior(lambda spots: _speeds(self._flow(walker, spots), spots))

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        spots = self._tiles.drawn(design.density, count, random)
        keys = new_keys(random, len(spots.area), design.fellows if self._entries else 1)
        entries = None
        if self._entries:
            tiles = self.problem.built(WallTiles, self._entries)
            entries = tiles.drawn(self.problem.built(_even_density, self._entries), count, random)
        return Drawn(count, spots, keys, np.zeros(0), entries)

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        spots, fellows = drawn.spots, drawn.keys.shape[1]
        found = concentrations(walker, self.name, spots.x.repeat(fellows, axis=1), drawn.keys.ravel(), self.time)
        values = found.value.reshape(-1, fellows) + self._shift(walker)
        mean, scatter = values.mean(axis=1), values.var(axis=1, ddof=min(fellows - 1, 1))
        rows = np.array(
            [np.ones(len(mean)), mean, mean**2 - scatter / fellows, found.truncation.reshape(-1, fellows).mean(1)]
        )
        flow = self._flow(walker, spots) * spots.area
        # A point whose paths agree adds no noise of its own, and even draws take care of its place.
        noise = np.sqrt(scatter) if fellows > 1 else mean - ratio(np.abs(flow) @ mean, np.abs(flow).sum())
        sums = [
            rows @ flow,
            rows @ spots.area,
            [np.abs(flow).sum(), flow @ flow],
            self._entering(walker, drawn.entries),
        ]
        return Tally(np.concatenate(sums), activity_of(design, spots.tile, flow * noise))

    def _entering(self, walker: Walker, spots: Spots | None) -> np.ndarray:
        """Moments by the inflow, and then by the area for an instant at which nothing enters."""
        if spots is None:
            return np.zeros(6)
        values = wall_laws(walker, self.name, spots.x, spots.patch, self.time).ambient
        inflow = np.maximum(-walker.outflow(spots.x, spots.normal, spots.patch, self.time), 0)
        powers = values ** np.arange(3)[:, None]
        return np.concatenate([powers @ (inflow * spots.area), powers @ spots.area])

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        by_flow, by_area, (crossing, squares), by_inflow, by_entries = np.split(sums, [4, 8, 10, 13])
        share = flow_share(by_flow[0], crossing)
        _, mean, square, truncation = share * ratio(by_flow, by_flow[0]) + (1 - share) * ratio(by_area, by_area[0])
        size = self._laws.range_with(mean + self._laws.reference)
        grain = ratio(squares, crossing**2) / context.design.fellows
        readings = {self._mean_key: Reading(np.asarray(mean + self._laws.reference), abs(truncation), size * grain)}
        if self._entries:
            entering = by_inflow if by_inflow[0] else by_entries
            first, second = ratio(entering[1:], entering[0])
            variance = second - first**2
            value = ratio(square - mean**2, variance)
            scale = ratio(size, variance)
            readings[self.label] = Reading(
                value, 2 * abs(truncation) * scale, size * scale * grain / context.design.fellows
            )
        return readings

    def shown(self, key: str, value: np.ndarray) -> np.ndarray:
        return value if key == self._mean_key else 1 - np.sqrt(np.maximum(value, 0))

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        if key == self._mean_key:
            return np.asarray(absolute + relative * self._laws.range_with(value))
        left = np.sqrt(np.maximum(value, 0))
        error = absolute + relative * np.maximum(np.abs(1 - left), _LEAST_MIXING)
        return np.asarray(error * np.where(left > error, 2 * left - error, 2 * left + error))

    def size(self, key: str, value: np.ndarray) -> np.ndarray:
        return self.allowed(key, value, 1.0, 0.0) if key == self._mean_key else np.abs(value * (1 - value))

    def fellows(self, values: Mapping[str, np.ndarray]) -> int:
        """Where little variance is left, most of a pair's product is noise."""
        left = values.get(self.label, 1.0) if self._entries else 1.0
        return int(np.clip(1 / max(float(left), 1e-9), 2, _MOST_FELLOWS))


def _even_density(problem: Problem, patches: tuple[int, ...]) -> np.ndarray:
    return problem.built(WallTiles, patches).prior(lambda spots: np.ones(len(spots.area)))
