"""Ever finer resolutions, until the error is small enough or refining is of no use."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..running.job import Job
from ..running.method import Method, Solution, no_estimate
from ..splines.field import field_arrays
from ..splines.quads import PRESSURE
from . import tasks
from .assessment import RUNGS_TO_ASSESS, summarise
from .grading import wall_share
from .report import report
from .resolution import REFINEMENT, Level, check_cell_size, first_cell_size, is_out_of_reach, level
from .rung import Diverged, Rung, layer_count, march_in_time
from .steady import march_to_steady
from .survey import Survey, diffusivities
from .verdict import CHEAP_SECONDS, MOST_SECONDS, Verdict, too_fast

_MOST_LAYERS, _MOST_FAILURES, _MOST_RESTARTS = 2e7, 4, 3
_QUICK_REPLICA_SECONDS = 0.5
_RUNAWAY = 1e3  # times the expected speed


@dataclass(frozen=True)
class Choices:
    """What the user fixed. `cell_size` is that of the third resolution, the first with an error bar."""

    cell_size: float | None = None
    replicas: int | None = None
    rounds: int = 1


class Ladder:
    def __init__(self, job: Job, method: Method, choices: Choices) -> None:
        self.job, self.method, self.choices, self.problem = job, method, choices, job.problem
        self.is_steady = math.isinf(self.problem.times[-1])
        self.found: Survey = job.call(tasks.look_around)
        blank = {"speed": self.found.speed, "rung": 0, "restarts": 0, "failures": 0, "records": [], "now": {}}
        self.memory: dict[str, Any] = job.state.setdefault("layers", blank | {"grades_walls": True})
        check_cell_size(self.problem, self.found, choices.cell_size)

    def climb(self) -> Solution:
        while self.memory["failures"] < _MOST_FAILURES:
            if not self.memory["now"] and (solution := self.best()):
                verdict = Verdict(self.method, self.problem, self.found, self.memory, solution)
                if verdict.is_final(is_fixed=bool(self.choices.cell_size)):
                    return solution
            try:
                self._run_rung()
            except Diverged:
                self.memory |= {"now": {}, "records": [], "handover": None, "speed": 1.5 * self.memory["speed"]}
                self.memory["rung"] += 1
                self.memory["failures"] += 1
                if is_out_of_reach(self.problem, self.found, self.found.speed):
                    self.memory["failures"] = _MOST_FAILURES
        reynolds = self.found.speed * self.found.width / self.problem.flow.nu
        why = f"the run diverges at every resolution tried; the Reynolds number is about {reynolds:.2g}"
        return no_estimate(self.problem, why)

    def best(self) -> Solution | None:
        return report(self.problem, self.found, self.memory) if self.memory["records"] else None

    def so_far(self) -> Solution | None:
        """What a run that is stopped can show, with the Reynolds number if that is what holds it up."""
        speed = self.memory["speed"]
        doubt = too_fast(self.problem, self.found, speed, self._level(self.memory["rung"] + 2).cell_size)
        if doubt is None:
            return self.best()
        solution = self.best() or no_estimate(self.problem)
        solution.warnings.append(f"{doubt} so soon")
        return solution

    def good_enough(self) -> Solution | None:
        """The last finished resolution, if its velocity meets the tolerance."""
        if (solution := self.best()) is None or self.choices.cell_size:
            return None
        return solution if Verdict(self.method, self.problem, self.found, self.memory, solution).is_enough() else None

    def _level(self, rung: int) -> Level:
        speed, above = self.memory["speed"], rung - (RUNGS_TO_ASSESS - 1)
        if self.choices.cell_size:
            size = self.choices.cell_size / REFINEMENT**above
        else:
            size = first_cell_size(self.problem, self.found, speed) / REFINEMENT**rung
        flow, longest = self.problem.flow, (self.method.step or math.inf) / 2.0**above
        # A saved run without this key has even cells at its walls, and its coefficients fit no others.
        peclet = speed * self.found.length / min(diffusivities(flow)) if "grades_walls" in self.memory else 0.0
        return level(self.problem, self.found, speed, size, rung, longest, wall_share(peclet, flow.dimension))

    def _run_rung(self) -> None:
        memory, found, flow = self.memory, self.found, self.problem.flow
        chosen = self._level(memory["rung"])
        limit = _RUNAWAY * max(memory["speed"], found.speed, 10 * max(diffusivities(flow)) / found.length)
        run = tasks.Run(chosen.knots, 0, self.method.wall, self.choices.rounds, (self.method.seed, chosen.rung), limit)
        rung = Rung(self.job, found, chosen, memory["now"], run)
        window = memory.get("window") or self._first_window()
        layers = 3 * window / chosen.step if self.is_steady else layer_count(found.start, self.problem.times, chosen)
        replicas = self.choices.replicas or (8 if layers * rung.layer_seconds < _QUICK_REPLICA_SECONDS else 4)
        self._refuse_if_hopeless(layers, layers * rung.layer_seconds * replicas)
        label = f"layers with cells of {chosen.cell_size:.3g}"
        if self.is_steady:
            patience = MOST_SECONDS * (2 if memory["records"] else 0.3) * replicas / 4
            if self.method.max_seconds:
                patience = math.inf
            elif not self.choices.cell_size and is_out_of_reach(self.problem, found, memory["speed"]):
                patience = CHEAP_SECONDS
            outcome = march_to_steady(rung, replicas, label, memory.get("handover"), window, patience)
        else:
            outcome = march_in_time(rung, replicas, label)
        self._record(rung, outcome, replicas)

    def _first_window(self) -> float:
        found = self.found
        crossing = np.linalg.norm(np.ptp(found.points, axis=1)) / max(self.memory["speed"], 1e-300)
        return float(0.5 * min(found.width**2 / (20 * min(diffusivities(self.problem.flow))), crossing))

    def _refuse_if_hopeless(self, layers: float, seconds: float) -> None:
        is_endless = layers > _MOST_LAYERS or (seconds > 10 * MOST_SECONDS and not self.method.max_seconds)
        if is_endless and not self.memory["records"]:
            raise InputError(
                f"solver: even a coarse run needs {layers:.2g} layers, about {seconds / 3600:.2g} hours of one core. "
                'Ask for an earlier time or for "steady", or check the units of the lengths, speeds and viscosity'
            )

    def _starts_over(self, rung: Rung, fields: np.ndarray) -> bool:
        """The first run shows the true speed. If that was misjudged, so were the step and the cells."""
        memory, later = self.memory, fields[1:] if len(fields) > 1 else fields
        speed = float(np.quantile(np.linalg.norm(later[:, 0, :, :PRESSURE], axis=-1), 0.995, axis=1).max())
        lowest = 0.4 * memory["speed"] if self.found.is_whole else 0.0
        is_first = not memory["records"] and not memory["failures"] and memory["restarts"] < _MOST_RESTARTS
        if not is_first or lowest <= speed <= 1.5 * memory["speed"]:
            return False
        memory["speed"] = speed
        return self._level(rung.level.rung) != rung.level

    def _record(self, rung: Rung, outcome: dict[str, Any], replicas: int) -> None:
        memory, facts = self.memory, rung.facts[0]
        fields = np.array([rung.witnessed(snapshot) for snapshot in outcome["snapshots"]])
        memory |= {"handover": outcome.get("handover"), "window": outcome.get("window")}
        if not outcome.get("is_unsteady") and self._starts_over(rung, fields):
            memory |= {"now": {}, "restarts": memory["restarts"] + 1}
            return
        record = {
            "summary": summarise(outcome["readings"]),
            "drift": outcome["drift"],
            "fields": fields,
            "replicas": replicas,
            "step": rung.level.step,
            "cell_size": rung.level.cell_size,
            "cells": len(facts.space.pieces),
            "seconds": memory["now"]["seconds"],
            "layers": memory["now"]["layer"],
            "fill": facts.fill,
            "is_unsteady": outcome.get("is_unsteady", False),
            "unresolved": facts.unresolved[:, :1].ravel(),
        }
        memory["field"] = field_arrays(self.problem.flow, facts.space, outcome["times"], outcome["snapshots"])
        memory["records"] = [*memory["records"][-RUNGS_TO_ASSESS - 1 :], record]
        memory |= {"now": {}, "rung": memory["rung"] + 1}
