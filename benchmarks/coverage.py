"""How often the 95 % intervals of `auto` hold the exact value, and how wide they are."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError, Refine, Result, run, solve

from .common import Rows
from .exact_flows import CASES, Case
from .frames import Frame, water_in_si, written_scene
from .held_out import FLOWS, ExactFlow
from .readings import readings
from .tally import Trial

_RTOL = 0.02
_PATIENCE = 120  # seconds, after which a run counts as unfinished
_TARGET = "at least 93 %; at most 4"

# By the first word of a reading's key.
_KINDS = {
    "velocity": "velocity",
    "pressure": "pressure",
    "drops": "drops",
    "forces": "forces",
    "torques": "forces",
    "flow_rates": "sections",
    "pressures": "sections",
    "mean_scalars": "sections",
    "shear": "wall shear",
    "mean_shears": "wall shear",
    "scalars": "scalars",
    "residence_times": "residence times",
    "sensitivities": "sensitivities",
}


class Reading(NamedTuple):
    """One estimate of one run. It has no trial if the result lacks it."""

    kind: str
    is_in_si: bool
    trial: Trial | None


def every_output() -> Rows:
    """Each kind of output on each held-out flow, and then on all of them together."""
    overall: list[Reading] = []
    for name, family in FLOWS.items():
        runs = {seed: _tried(family, seed) for seed in _seeds()}
        unfinished = [f"{seed} ({status})" for seed, (status, _) in runs.items() if status != "done"]
        of_flow = [reading for _, of_run in runs.values() for reading in of_run]
        overall += of_flow
        yield f"Coverage, {name}, unfinished seeds", ", ".join(unfinished) or "none", "none"
        yield from _by_kind(of_flow, name)
    yield from _by_kind(overall, "all flows")


def _tried(family: type[ExactFlow], seed: int) -> tuple[str, list[Reading]]:
    """The status of the seed's run, and its readings. Half of the seeds are in SI, and half of either are turned."""
    random = np.random.default_rng(seed)
    is_in_si = seed % 2 == 1
    flow = family.drawn(random)
    frame = _drawn_frame(flow, random, is_in_si=is_in_si, is_turned=seed % 4 >= 2)
    try:
        result = _solved(flow, frame, seed)
    except InputError as error:
        status, estimates = str(error), {}
    else:
        status, estimates = result.status, readings(result)
    return status, [
        Reading(_kind(key), is_in_si, Trial.of(estimates[key], *truth) if key in estimates else None)
        for key, truth in flow.truths(frame).items()
    ]


def _kind(key: str) -> str:
    group, *members = key.split("/")
    if group == "statistics":
        return "statistics, " + ("extremes" if members[0] in ("min", "max") else members[0])
    return _KINDS[group]


def _drawn_frame(flow: ExactFlow, random: np.random.Generator, *, is_in_si: bool, is_turned: bool) -> Frame:
    """Lengths in SI run from a microchannel's to an artery's."""
    frame = Frame(dimension=flow.dimension, **(water_in_si(flow.nu, 10 ** random.uniform(-4, -2)) if is_in_si else {}))
    if not is_turned:
        return frame
    return replace(frame, angles=tuple(random.uniform(-3, 3, 3).tolist()), shift=tuple(random.normal(0, 5, 3).tolist()))


def _solved(flow: ExactFlow, frame: Frame, seed: int) -> Result:
    tables = flow.scene_tables(frame) | {"solver": {"rtol": _RTOL, "seed": seed, "max_seconds": _PATIENCE}}
    with tempfile.TemporaryDirectory() as folder:
        return run(written_scene(tables, Path(folder) / "scene.toml"), threads=1)


def _by_kind(table: list[Reading], label: str) -> Rows:
    for kind in sorted({reading.kind for reading in table}):
        asked = [reading for reading in table if reading.kind == kind]
        trials = [reading.trial for reading in asked if reading.trial]
        in_si = [reading.trial for reading in asked if reading.trial and reading.is_in_si]
        figures = [str(Trial.pooled(trials))] if trials else []
        if in_si:
            figures.append(f"{Trial.pooled(in_si).share_covered:.1%} in SI")
        if len(trials) < len(asked):
            figures.append(f"missing {len(asked) - len(trials)} of {len(asked)}")
        yield f"Coverage, {label}, {kind}", "; ".join(figures), _TARGET


def intervals() -> Rows:
    yield from _coverage(lambda case: [], "")


def with_halved_cells() -> Rows:
    yield from _coverage(_beside_a_probe, ", halved cells")


def _beside_a_probe(case: Case) -> list[Refine]:
    """The probe lies on the corner of the finest cells, where their errors meet those of the others."""
    length, corner = case.flow.domain.length, np.asarray(case.points[0])
    share = 120 if case.flow.dimension == 2 else 60
    return [Refine(cell_size=length / share, min=corner.tolist(), max=(corner + length / 15).tolist())]


def _coverage(requests: Callable[[Case], list[Refine]], label: str) -> Rows:
    for name, make in CASES.items():
        trials = defaultdict(list)
        for seed in _seeds():
            case = make(np.random.default_rng(seed))
            result = solve(
                case.flow, case.points, case.times, output=case.output, rtol=_RTOL, seed=seed, refine=requests(case)
            )
            estimates = readings(result)
            for key, truth in case.truth.items():
                trials[key].append(Trial.of(estimates[key], truth, np.abs(truth).max()))
        for key in trials:
            yield f"Coverage, {name}{label}, {key}", str(Trial.pooled(trials[key])), _TARGET


def _seeds() -> range:
    return range(int(os.environ.get("BBMC_SEEDS", 100)))


MEASUREMENTS = [every_output, intervals, with_halved_cells]
