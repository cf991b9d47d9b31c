"""How often the 95 % intervals of `auto` hold the exact value, and how wide they are."""

from collections import defaultdict

import numpy as np

from bbmc_framework import solve

from .common import Rows
from .exact_flows import CASES

SEEDS, _RTOL = 100, 0.02


def intervals() -> Rows:
    for name, make in CASES.items():
        misses, bars = defaultdict(list), defaultdict(list)
        for seed in range(SEEDS):
            case = make(np.random.default_rng(seed))
            result = solve(case.flow, case.points, case.times, output=case.output, rtol=_RTOL, seed=seed)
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
                f"Coverage, {name}, {key}",
                f"{held:.1%}; median ± is {width:.1f} RMS errors",
                "at least 93 %; at most 4",
            )


MEASUREMENTS = [intervals]
