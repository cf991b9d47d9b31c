"""Ever finer resolutions, until the error is small enough or refining is of no use."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..results.keys import is_total
from ..results.result import Estimate
from ..running.job import Job
from ..running.method import Method, Solution
from . import tasks
from .assessment import RUNGS_TO_ASSESS, amplified_error, assess, summarise
from ..splines.field import SolvedField, field_arrays
from .goals import Goals
from .resolution import REFINEMENT, Level, first_cell_size, level
from .rung import Diverged, Rung, layer_count, march_in_time
from .steady import march_to_steady
from .survey import Survey, diffusivities
from ..splines.quads import PRESSURE

# The cost of the next resolution, in seconds of one core, beyond which it is not run:
_MOST_SECONDS = 3000.0  # to meet a given tolerance
_OPTIONAL_SECONDS = 200.0  # for the default tolerance, or for outputs other than the velocity
_CHEAP_SECONDS = 20.0  # when refining has not been helping
_MOST_FILL = 7e7  # entries of a factored matrix, which keeps a run within about 4 GB
_MOST_LAYERS, _MOST_RUNGS, _MOST_FAILURES, _MOST_RESTARTS = 2e7, 24, 4, 3
_QUICK_REPLICA_SECONDS = 0.5
_LARGEST_IMBALANCE = 0.02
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
        self.memory: dict[str, Any] = job.state.setdefault("layers", blank)

    def climb(self) -> Solution:
        while True:
            solution = self.best()
            if self.memory["failures"] >= _MOST_FAILURES:
                return self._failed(solution)
            if solution is not None and not self.memory["now"]:
                verdict = self._verdict(solution)
                if verdict is not None:
                    return verdict
            try:
                self._run_rung()
            except Diverged:
                speed = 1.5 * self.memory["speed"]
                self.memory |= {"now": {}, "records": [], "handover": None, "speed": speed}
                self.memory["rung"] += 1
                self.memory["failures"] += 1

    def _level(self, rung: int) -> Level:
        speed, below = self.memory["speed"], RUNGS_TO_ASSESS - 1
        first = self.choices.cell_size * REFINEMENT**below if self.choices.cell_size else first_cell_size(self.problem, self.found, speed)
        longest = (self.method.step or math.inf) * 2.0 ** (below - rung)
        return level(self.problem, self.found, speed, first / REFINEMENT**rung, rung, longest)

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
            outcome = march_to_steady(rung, replicas, label, memory.get("handover"), window)
        else:
            outcome = march_in_time(rung, replicas, label)
        self._record(rung, outcome, replicas)

    def _first_window(self) -> float:
        found = self.found
        crossing = np.linalg.norm(np.ptp(found.points, axis=1)) / max(self.memory["speed"], 1e-300)
        return float(0.5 * min(found.width**2 / (20 * min(diffusivities(self.problem.flow))), crossing))

    def _refuse_if_hopeless(self, layers: float, seconds: float) -> None:
        if layers > _MOST_LAYERS or (seconds > 10 * _MOST_SECONDS and not self.method.max_seconds):
            raise InputError(
                f"solver: even a coarse run needs {layers:.2g} layers, about {seconds / 3600:.2g} hours of one core. "
                'Ask for an earlier time or for "steady", or check the units of the lengths, speeds and viscosity'
            )

    def _record(self, rung: Rung, outcome: dict[str, Any], replicas: int) -> None:
        memory, facts = self.memory, rung.facts[0]
        fields = np.array([rung.witnessed(snapshot) for snapshot in outcome["snapshots"]])
        speed = float(np.quantile(np.linalg.norm(fields[:, 0, :, :PRESSURE], axis=-1), 0.995, axis=1)[len(fields) > 1 :].max())
        is_misjudged = not 0.4 * memory["speed"] * self.found.is_whole <= speed <= 1.5 * memory["speed"]
        if is_misjudged and not memory["records"] and not memory["failures"] and memory["restarts"] < _MOST_RESTARTS:
            memory["speed"] = speed
            if self._level(rung.level.rung) != rung.level:
                memory |= {"now": {}, "restarts": memory["restarts"] + 1}
                return
        record = {"summary": summarise(outcome["readings"]), "drift": outcome["drift"], "fields": fields, "replicas": replicas}
        record |= {"step": rung.level.step, "cell_size": rung.level.cell_size, "cells": len(facts.space.pieces)}
        record |= {"seconds": memory["now"]["seconds"], "layers": memory["now"]["layer"], "fill": facts.fill}
        record |= {"is_unsteady": outcome.get("is_unsteady", False), "unresolved": facts.unresolved[:, :1].ravel()}
        memory["field"] = field_arrays(self.problem.flow, facts.space, outcome["times"], outcome["snapshots"])
        memory |= {"records": [*memory["records"][-RUNGS_TO_ASSESS - 1 :], record], "now": {}, "rung": memory["rung"] + 1}
        memory |= {"handover": outcome.get("handover"), "window": outcome.get("window")}

    def _estimates(self, records: list[Any]) -> dict[str, Estimate]:
        return assess(records, list(self.problem.flow.scalars))

    def best(self) -> Solution | None:
        if not (records := self.memory["records"]):
            return None
        last, estimates = records[-1], self._estimates(records)
        stats = {key: last[key] for key in ("step", "cell_size", "cells", "layers", "replicas")}
        stats |= {"method": "layered", "resolutions": self.memory["rung"]}
        if "mass_imbalance" in estimates:
            stats["mass_imbalance"] = float(np.abs(estimates.pop("mass_imbalance").value).max())
        if amplified := amplified_error(records):
            blurred = {key: each._replace(error=each.error * np.nan) for key, each in estimates.items()}
            estimates = blurred | {"velocity": estimates["velocity"]._replace(error=estimates["velocity"].error + amplified)}
        if last["is_unsteady"]:
            estimates = {key: each._replace(error=each.error * np.nan) for key, each in estimates.items()}
        at_probes = {key: each.map(lambda a: a.reshape(-1, *a.shape[2:])) for key, each in estimates.items() if not is_total(key)}
        totals = {key: each for key, each in estimates.items() if is_total(key)}
        samples = np.full(self.problem.count, last["replicas"])
        warnings = self._warnings()
        if (imbalance := stats.get("mass_imbalance", 0)) > _LARGEST_IMBALANCE:
            warnings.append(f"mass is out of balance by {imbalance:.0%}: an opening or a passage spans too few cells")
        return Solution(at_probes, samples, stats, warnings, None, totals, dict(self.memory["field"]))

    def _warnings(self) -> list[str]:
        flow, records, found = self.problem.flow, self.memory["records"], []
        if len(place := records[-1]["unresolved"]):
            found.append(f"walls near {show_point(place)} are too close to resolve, and the fit may leak through them")
        if not isinstance(flow.pressure, str) and flow.dimension > 1:
            if (share := SolvedField(self.memory["field"])._divergence(self.found.points)) > 0.2:
                found.append(
                    f"the given pressure does not keep the flow incompressible: its divergence is {share:.0%} of its "
                    "gradient. The pressure is wrong for these walls, or the flow is unstable with its pressure frozen"
                )
        return found

    def _verdict(self, solution: Solution) -> Solution | None:
        """The result, if the climb ends here."""
        records, flow = self.memory["records"], self.problem.flow
        last, growth = records[-1], REFINEMENT**flow.dimension
        seconds = 2 * growth * last["seconds"] / (1 + len(self.problem.twins)) * min(4 / last["replicas"], 1.0)
        is_too_large = last["fill"] * growth ** (4 / 3 if flow.dimension == 3 else 1.1) > _MOST_FILL or self.memory["rung"] >= _MOST_RUNGS
        is_too_dear = is_too_large or (seconds > _MOST_SECONDS and not self.method.max_seconds)
        limit = "the next resolution would need too much " + ("memory" if is_too_large else "time; max_seconds lifts that limit")
        if last["is_unsteady"]:
            if self.found.keeps_changing or is_too_dear or (len(records) >= RUNGS_TO_ASSESS and records[-2]["is_unsteady"]):
                cause = "the walls or sources keep changing" if self.found.keeps_changing else "the flow keeps changing"
                return _short(solution, f"there is no steady state: {cause}. This is a mean over time; give probes.times instead")
            return None
        if len(records) < RUNGS_TO_ASSESS:
            return _short(solution, f"the error could not be assessed: {limit}") if is_too_dear else None
        if amplified_error(records):
            if seconds < _CHEAP_SECONDS or not (is_too_dear or amplified_error(records[:-1])):
                return None
            advice = '; a frozen pressure can cause this, so try pressure.type = "solve"' * (not isinstance(flow.pressure, str))
            return _short(solution, f"the flow is unstable: resolutions drift apart as it evolves, however fine{advice}")
        if self.choices.cell_size and not self.method.has_tolerance:
            return solution
        goals = Goals(self.method, self.problem, last["fields"], self.found.speed)
        excess, missed = goals.velocity_excess(solution.estimates["velocity"]), goals.others_missed(solution)
        earlier = self._estimates(records[:-2])["velocity"].map(np.concatenate) if len(records) > RUNGS_TO_ASSESS + 1 else None
        has_stalled = earlier is not None and excess > 0.8 * goals.velocity_excess(earlier) and seconds > _CHEAP_SECONDS
        if excess <= 1:
            if missed and not is_too_dear and seconds < _OPTIONAL_SECONDS:
                return None
            solution.warnings += [f"{', '.join(missed)}: less accurate than the velocity; see the error bars"] * bool(missed)
            return solution
        if not (has_stalled or is_too_dear or (seconds > _OPTIONAL_SECONDS and not self.method.has_tolerance)):
            return None
        why = "refining has stopped helping" if has_stalled else limit if is_too_dear else "give a tolerance to refine further"
        note = f"{goals.shortfall(solution.estimates['velocity'])}: {why}"
        if goals.is_acceptable(excess):
            solution.warnings.append(note)
            return solution
        reynolds = self.memory["speed"] * self.found.width / flow.nu
        is_coarse = reynolds * last["cell_size"] / self.found.width > 20
        return _short(solution, note + f". The Reynolds number, about {reynolds:.2g}, is too high to resolve" * is_coarse)

    def _failed(self, solution: Solution | None) -> Solution:
        nothing = np.full((self.problem.count, self.problem.flow.dimension), np.nan)
        solution = solution or Solution({"velocity": Estimate(nothing, nothing, nothing)}, np.zeros(len(nothing), int))
        reynolds = self.found.speed * self.found.width / self.problem.flow.nu
        return _short(solution, f"the run diverges at every resolution tried; the Reynolds number is about {reynolds:.2g}")


def _short(solution: Solution, why: str) -> Solution:
    solution.shortfall = why
    return solution
