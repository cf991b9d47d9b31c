"""Where particles end, and when, by forward paths that enter with the flow."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...layers.plan.alignment import aligned
from ...layers.plan.scales import scales_of
from ...results.carried import ENDS, TRACKS
from ...running.problem import Problem
from ..laws import particle_laws
from ..openings import openings_of, patches_of
from ..tiles import Spots, WallTiles, evenly_drawn
from ..walk import lanes as at
from ..walker import Ends, Walker
from .backward import data_time
from .question import Context, Design, Question, Reading, Tally, activity_of, new_keys, ratio
from .shielding import shielded, solid_spots, wall_flows

_BINS_IN_AN_OCTAVE, _OCTAVES, _SHORTEST = 384, 32, 2.0**-10  # of ages; the last is in crossings of the fluid's width
_BINS = _BINS_IN_AN_OCTAVE * _OCTAVES
_RARE = 1e-3  # a share below which the tolerance is no longer relative to the share itself
_EMPTY = 0.02  # likewise, for a patch on which none has ended yet
_SLOW = 0.3  # of the mean inflow, which is added to the first density: rare ends come from beside the walls
_SHOWN_ENDS = 4000
_TRIAL_TIMES = (np.arange(32) + 0.618) / 32
_HEAD = 3  # sums before the shares: all that enters, its squares, and what is jammed


class Drawn(NamedTuple):
    spots: Spots
    time: np.ndarray
    keys: np.ndarray
    walls: Spots | None = None


class OfParticles(Question):
    """Shares have a row for each probe time. A quantile is of the whole run."""

    def __init__(self, problem: Problem, name: str) -> None:
        super().__init__(problem, f"particles/{name}")
        self.name = name
        self._particles = problem.flow.particles[name]
        self._patches = problem.flow.domain.patches
        self._is_followed_to_end = bool(np.isinf(problem.times[-1]) or problem.output.repeat)
        start = data_time(problem, 0) if np.isinf(problem.times[-1]) else problem.flow.initial_time
        usual = (start, float(problem.times[-1]) if problem.output.repeat else start)
        self._release = self._particles.release or usual

    @property
    def _tiles(self) -> WallTiles:
        return self.problem.built(WallTiles, patches_of(self.problem, self._particles.patch))

    @cached_property
    def _shortest(self) -> float:
        scales = scales_of(self.problem)
        return _SHORTEST * scales.width / (scales.speed or self.problem.flow.nu / scales.width)

    def _inflow(self, walker: Walker, spots: Spots, time: np.ndarray | float) -> np.ndarray:
        """A flow may start from rest, so those that enter at one instant count by the first inflow from then on."""
        first, last = self._release
        later = () if walker.is_steady or last > first else first + (self.problem.times[-1] - first) * _TRIAL_TIMES
        for instant in (np.nextafter(time, np.inf), *later):
            if (inflow := np.maximum(-walker.outflow(spots.x, spots.normal, spots.patch, instant), 0)).any():
                break
        return np.asarray(inflow)

    def prior(self, walker: Walker) -> np.ndarray:
        def importance(spots: Spots) -> np.ndarray:
            times = np.unique(self._release[0] + np.ptp(self._release) * _TRIAL_TIMES[::4])
            inflow = sum(self._inflow(walker, spots, time) for time in times)
            outflow = sum(np.abs(walker.outflow(spots.x, spots.normal, spots.patch, time)) for time in times)
            if not inflow @ spots.area > _RARE * (outflow @ spots.area):
                raise InputError(f"particles.{self.name}.patch: no fluid enters by {self._particles.patch!r}")
            return np.asarray(inflow + _SLOW * inflow @ spots.area / spots.area.sum() * (inflow > 0))

        return self._tiles.prior(importance)

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        spots = self._tiles.drawn(design.density, count, random)
        time = self._release[0] + np.ptp(self._release) * ((random.uniform() + math.sqrt(2) * spots.draw) % 1)
        keys, particles = new_keys(random, len(time)), self._particles
        may_land = particles.walls != "reflect" and (particles.settling is not None or particles.forces)
        return Drawn(spots, time, keys, solid_spots(self.problem, count, random) if may_land else None)

    def _followed(self, walker: Walker, drawn: Drawn, tracks: int = 0) -> Ends:
        laws = self.problem.built(particle_laws, self.name, walker.member)
        span = math.inf if self._is_followed_to_end else self.problem.times[-1] - drawn.time
        inside = drawn.spots.x - 2 * laws.walk.skin * drawn.spots.normal
        return walker.follow(laws, inside, drawn.keys, drawn.time, span, 1.0, tracks=tracks)

    def _entering(self, walker: Walker, drawn: Drawn) -> tuple[Drawn, np.ndarray]:
        weight = self._inflow(walker, drawn.spots, drawn.time) * drawn.spots.area
        return _selected(drawn, weight > 0), weight[weight > 0]

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        laws = self.problem.built(particle_laws, self.name, walker.member)
        flows = wall_flows(walker, laws, drawn.walls, data_time(self.problem, -1))
        drawn, weight = self._entering(walker, drawn)
        ends = self._followed(walker, drawn)
        weight = weight * (ends.fate != at.BLOCKED)
        has_ended, patches, times = ends.fate >= 0, len(self._patches), self.problem.times
        row = np.searchsorted(times[:-1], drawn.time + ends.age) * (not self._is_followed_to_end)
        by_time = np.bincount((row * patches + ends.fate)[has_ended], weight[has_ended], len(times) * patches)
        sums: list[Any] = [
            [weight.sum(), weight @ weight, weight @ (ends.fate == at.JAMMED)],
            [weight @ ends.is_unfinished],
            by_time,
            flows,
        ]
        if self._particles.quantiles:
            bins = (
                (_BINS_IN_AN_OCTAVE * np.log2(np.maximum(ends.age / self._shortest, 1))).astype(int).clip(0, _BINS - 1)
            )
            sums += [
                np.bincount(bins, weight * which, _BINS)
                for which in (has_ended, ends.is_unfinished | (ends.fate == at.TIME_UP))
            ]
        # An end counts by how rare it is, as the tolerance does. Each tile is also needed for the whole.
        kind = np.maximum(ends.fate, -1) + 1
        shares = np.maximum(ratio(np.bincount(kind, weight, patches + 1), weight.sum()), _RARE)
        rarity = (1 - shares[kind]) / shares[kind] + bool(self._particles.quantiles)
        return Tally(np.concatenate(sums), activity_of(design, drawn.spots.tile, weight * rarity))

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        shares, grain = ratio(sums[_HEAD:], sums[0]), ratio(sums[1], sums[0] ** 2)
        count, kinds = len(self.problem.times) * len(self._patches), self.problem.built(openings_of).kinds
        by_time = shares[1 : 1 + count].reshape(len(self.problem.times), -1).cumsum(axis=0)
        flows, histograms = np.split(shares[1 + count :], [2 * len(self._patches)])
        leaks = shielded(flows, by_time[-1])
        is_wall = np.array([law.absorbs for law in self.problem.flow._laws])
        may_take = self.problem.built(openings_of).may_leave | (is_wall & (self._particles.walls != "reflect"))
        readings = {
            f"{self.label}/shares/{patch}": Reading(
                by_time[:, index], shares[0] * may_take[index], grain * may_take[index], leaks[index]
            )
            for index, patch in enumerate(self._patches)
            if kinds[index] != at.JOINED
        }
        for share in self._particles.quantiles:
            readings[f"{self.label}/times/{share!r}"] = self._quantile(histograms.reshape(2, _BINS), share, grain)
        return readings

    def _quantile(self, histograms: np.ndarray, share: float, grain: np.ndarray) -> Reading:
        """One that is cut short, by its limit or by the end of the run, may end at once, or never."""
        ended, unfinished = np.pad(histograms.cumsum(axis=1), [(0, 0), (1, 0)])
        ages = self._shortest * 2 ** (np.arange(_BINS + 1) / _BINS_IN_AN_OCTAVE)

        def age(cumulative: np.ndarray, level: float) -> float:
            late = int(np.searchsorted(cumulative, level))
            return (
                float(np.interp(level, cumulative[late - 1 : late + 1], ages[late - 1 : late + 1]))
                if 0 < late <= _BINS
                else math.inf
            )

        value, earliest = age(ended, share), age(ended + unfinished, share)
        rows = np.ones(len(self.problem.times))
        if math.isinf(value):
            return Reading(rows * np.nan, rows * (math.inf if math.isfinite(earliest) else 0.0))
        # The grain is tripled in a bar, and within a bin all may end at one age.
        blur = max(
            value - age(ended, max(share - float(grain), share / 2)), value * math.log(2) / _BINS_IN_AN_OCTAVE / 3
        )
        return Reading(rows * value, value - earliest, blur)

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        if key.startswith(f"{self.label}/times/"):
            return np.asarray(absolute + relative * value)
        return np.asarray(absolute + relative * np.maximum(value[-1:], _RARE if value[-1] else _EMPTY) + 0 * value)

    def size(self, key: str, value: np.ndarray) -> np.ndarray:
        return value if key.startswith(f"{self.label}/times/") else np.minimum(value, 1 - value)

    def doubts(self, sums: np.ndarray) -> list[str]:
        doubts = []
        if not sums[0]:
            doubts.append(f"particles.{self.name}: none can enter, since they are wider than {self._particles.patch!r}")
        if sums[2] and self._particles.radius:
            share = f"{sums[2] / sums[0]:.1%}"
            doubts.append(
                f"particles.{self.name}: {share} are wider than their channel, and jam it. The bars hold them"
            )
        return doubts

    def views(self, walker: Walker, prior: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Ends and tracks that each stand for the same share."""
        frame, tracks = aligned(self.problem).frame, self._particles.tracks
        drawn, weight = self._entering(walker, self.drawn(Design(prior), 4 * _SHOWN_ENDS, random))
        chosen = np.concatenate([evenly_drawn(weight, count, random) for count in (tracks, _SHOWN_ENDS)])
        drawn = _selected(drawn, chosen)._replace(keys=new_keys(random, len(chosen)))
        ends = self._followed(walker, drawn, tracks)
        is_shown = (ends.fate != at.BLOCKED) & (np.arange(len(chosen)) >= tracks)
        line, point = np.nonzero((ends.tracks[:, :, 3] >= 0) & (ends.fate[:tracks, None] != at.BLOCKED))
        points = ends.tracks[line, point].T
        is_stuck = (self.problem.built(openings_of).kinds == at.SOLID)[ends.fate.clip(0)] & (ends.fate >= 0)
        rows = np.column_stack([ends.fate.clip(-1), ends.age, is_stuck, *frame.to_user(ends.x)])
        return {
            ENDS + self.name: rows[is_shown],
            TRACKS + self.name: np.column_stack([line, points[3], *frame.to_user(points[: len(ends.x)])]),
            "patch_names": np.array(self._patches, str),
        }


def _selected(drawn: Drawn, which: np.ndarray) -> Drawn:
    return Drawn(drawn.spots.select(which), drawn.time[which], drawn.keys[which])
