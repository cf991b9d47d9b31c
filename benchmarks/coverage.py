"""How often the 95 % intervals of `auto` hold the exact value, and how wide they are."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bbmc_framework import Refine, solve

from .common import Rows
from .exact_flows import CASES, Case

SEEDS, _RTOL = 100, 0.02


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
        misses, bars = defaultdict(list), defaultdict(list)
        for seed in range(SEEDS):
            case = make(np.random.default_rng(seed))
            result = solve(
                case.flow, case.points, case.times, output=case.output, rtol=_RTOL, seed=seed, refine=requests(case)
            )
            for key, truth in case.truth.items():
                estimate, size = (result.estimates | result.totals)[key], np.abs(truth).max()
                misses[key].append(np.abs(estimate.value - truth) / size)
                bars[key].append(estimate.error / size)
        for key in misses:
            held, width = (
                np.mean(np.less_equal(misses[key], bars[key])),
                np.median(bars[key]) / np.sqrt(np.mean(np.square(misses[key]))),
            )
            yield (
                f"Coverage, {name}{label}, {key}",
                f"{held:.1%}; median ± is {width:.1f} RMS errors",
                "at least 93 %; at most 4",
            )


MEASUREMENTS = [intervals, with_halved_cells]
