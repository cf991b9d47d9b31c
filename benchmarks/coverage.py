"""How often the 95 % intervals of `auto` hold the exact value, and how wide they are."""

from typing import Any

import numpy as np

from bbmc_framework import load_scene, run

from .common import Rows

SEEDS = 100
_FLOWS: dict[str, tuple[str, dict[str, Any]]] = {
    "Burgers front": ("burgers_front", {"probes.times": [2.0]}),
    "Taylor-Couette": (
        "taylor_couette",
        {"probes.times": [3e-3], "probes.points": [[1.05, 0], [1, 0.8], [0, 1.6], [-1.3, 1.4]]},
    ),
    "Kovasznay": ("kovasznay", {"probes.points": [[-0.1, 0.1], [0.3, 0.25], [0.8, -0.4]]}),
    "Kovasznay, pressure solved": (
        "kovasznay",
        {"pressure.type": "solve", "probes.points": [[-0.1, 0.1], [0.3, 0.25], [0.8, -0.4]]},
    ),
    "Beltrami in a ball, pressure solved": (
        "beltrami_bend",
        {
            "domain": {"type": "ball", "center": [0, 0, 0], "radius": 0.8},
            "pressure": {"type": "solve"},
            "probes": {"points": [[0, 0, 0], [0.3, -0.3, 0.2], [-0.2, 0.1, 0.7]], "times": [0.3]},
        },
    ),
}


def intervals() -> Rows:
    for name, (flow, keys) in _FLOWS.items():
        results = [run(load_scene(flow, keys | {"solver": {"tolerance": 0.02, "seed": seed}})) for seed in range(SEEDS)]
        misses, bars = np.array(
            [(np.abs(each.velocity.value - each.exact), each.velocity.error) for each in results]
        ).swapaxes(0, 1)
        width = np.median(bars) / np.sqrt(np.mean(misses**2))
        yield (
            f"Coverage, {name}",
            f"{np.mean(misses <= bars):.1%}; median ± is {width:.1f} RMS errors",
            "at least 93 %; at most 5",
        )


MEASUREMENTS = [intervals]
