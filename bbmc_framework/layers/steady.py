"""Marching until the flow stops changing.

Layers are averaged over windows. A window is doubled until the changes between windows halve, so that it
ends up about as long as the flow's slowest relaxation.
"""

import math
from typing import Any

import numpy as np

from ..splines.quads import PRESSURE
from . import tasks
from .rung import Rung
from .tasks import Stretch

_FEWEST_LAYERS, _MOST_WINDOWS, _MOST_DOUBLINGS = 6, 40, 8
_SLOW_DECAY = 0.6
_SETTLED = 2e-3  # of the field, at the first resolution; it halves with each
_ROUNDING = 1e-7
_AT_REST = 1e-2  # of the expected speed: a flow that dies away is not judged by what is left of it
_NOISE_MARGIN = 1.3
# A swing is the flow's own if it is large, and smooth from layer to layer as noise is not.
_LARGE_SWING, _SMOOTH_SWING, _SWING_QUANTILE = 0.01, 2.5, 0.85
_NO_TIMES = np.zeros(0)


def march_to_steady(
    rung: Rung, replicas: int, label: str, earlier: dict[str, Any] | None, window: float, patience: float
) -> dict[str, Any]:
    """`patience` is the cost, in seconds of one core, after which the flow is taken not to settle."""
    memory = rung.memory
    rung.job.begin_stage(label, None)
    rung.begin(replicas, earlier, earlier["time"] if earlier else rung.found.start)
    layers = max(math.ceil(window / rung.level.step), _FEWEST_LAYERS)
    for key, value in {"window": layers, "done": 0, "totals": None, "windows": 0, "doublings": 0}.items():
        memory.setdefault(key, value)
    while True:
        means, now = _run_window(rung)
        last = memory.get("last") or now | {"change": math.inf, "swing": math.inf, "is_swinging": False}
        change, noise = _change(now["fields"], last["fields"], _AT_REST * rung.found.speed)
        swing, windows = _swings(rung, now["fields"]), memory["windows"] + 1
        # A small change may be a slow drift, unless the window is known to be long enough for it to decay.
        decays = bool(earlier) or change < _SLOW_DECAY * last["change"] < math.inf
        is_small = change <= max(_NOISE_MARGIN * noise, _SETTLED * 0.5**rung.level.rung if decays else _ROUNDING)
        is_settled = is_small and not swing and windows >= (2 if earlier else 4)
        # While a flow relaxes, its means move further than it swings about them.
        is_swinging = swing > max(0.8 * last["swing"], 1.5 * change)
        is_endless = windows >= _MOST_WINDOWS or memory["doublings"] > _MOST_DOUBLINGS or rung.found.keeps_changing
        is_endless |= memory["seconds"] > patience * rung.stride
        if is_settled or (is_swinging and last["is_swinging"]) or (is_endless and windows > 2):
            break
        is_slow = change > max(_SLOW_DECAY * last["change"], 2 * noise) and not is_swinging
        # The change across a doubling compares unequal windows, and says nothing about the decay.
        is_comparable = windows > 1 and not is_slow and not memory.get("has_doubled")
        now |= {"change": change if is_comparable else math.inf, "swing": swing or math.inf, "is_swinging": is_swinging}
        memory |= {"last": now, "windows": windows, "done": 0, "totals": None, "has_doubled": is_slow}
        memory |= {"window": memory["window"] * (1 + is_slow), "doublings": memory["doublings"] + is_slow}
    # What is left of the relaxation is at most the last change, less the part of that which is noise.
    real = math.sqrt(max(1 - (noise / change) ** 2, 0)) if change else 0.0
    drift = {key: real * np.abs((rows - last["readings"][key]).mean(axis=0)) for key, rows in now["readings"].items()}
    handover = {"spaces": [list(each.space) for each in rung.facts], "means": means, "time": memory["time"]}
    return {
        "readings": now["readings"],
        "times": np.zeros(1),
        "snapshots": np.mean(means[:: rung.stride], axis=0)[None],
        "drift": drift,
        "is_unsteady": not is_settled or rung.found.keeps_changing,
        "window": memory["window"] * rung.level.step if memory["doublings"] and is_settled else window,
        "handover": handover if is_settled else None,
    }


def _run_window(rung: Rung) -> tuple[list[np.ndarray], dict[str, Any]]:
    """The mean snapshot of each run, with its readings and its values at the survey's points."""
    memory = rung.memory
    while memory["done"] < memory["window"]:
        _extend_window(rung)
    means = [total / memory["window"] for total in memory["totals"]]
    each_run = rung.on_runs(tasks.read, means, memory["time"])
    readings = rung.by_replica([{key: values[None] for key, values in each.items()} for each in each_run])
    fields = np.array([_flat(rung.witnessed(each)) for each in means[:: rung.stride]])
    return means, {"readings": readings, "fields": fields}


def _extend_window(rung: Rung) -> None:
    memory = rung.memory
    layers = min(rung.stretch_length, memory["window"] - memory["done"])
    times = memory["time"] + rung.level.step * np.arange(-1, layers + 1)
    totals = [
        each.total
        for each in rung.advance(Stretch(memory["layer"], times, _NO_TIMES, _NO_TIMES, False, np.ones(layers)))
    ]
    memory["totals"] = [a + b for a, b in zip(totals, memory["totals"], strict=True)] if memory["done"] else totals
    memory["done"] += layers


def _flat(values: np.ndarray) -> np.ndarray:
    return values[..., :PRESSURE]


def _scales(fields: np.ndarray) -> np.ndarray:
    """The size of the velocity, then the variation of each scalar."""
    mean = fields.mean(axis=0)
    sizes = np.sqrt((mean**2).sum(axis=2).mean(axis=1))
    sizes[1:] = np.maximum(mean[1:, :, 0].std(axis=1), 1e-4 * sizes[1:])
    return np.asarray(sizes + 1e-300)


def _change(fields: np.ndarray, before: np.ndarray, least_speed: float) -> tuple[float, float]:
    """The relative change of the replicas' mean, and what noise alone would make it, for the least settled quantity."""
    step, scales = fields - before, np.maximum(_scales(fields), _scales(before))
    scales[0] = max(scales[0], least_speed)
    change = np.sqrt((step.mean(axis=0) ** 2).sum(axis=2).mean(axis=1)) / scales
    noise = np.sqrt(step.var(axis=0, ddof=1).sum(axis=2).mean(axis=1) / len(step)) / scales
    worst = np.argmax(change - _NOISE_MARGIN * noise)
    return float(change[worst]), float(noise[worst])


def _swings(rung: Rung, means: np.ndarray) -> float:
    """How far the last layer is from the window's mean, or zero if noise explains it."""
    states = rung.memory["states"][:: rung.stride]
    now, before = (np.array([_flat(rung.witnessed(state[age]))[0] for state in states]) for age in (0, 1))
    swing, jitter = (
        np.quantile(np.linalg.norm(now - other, axis=2), _SWING_QUANTILE) for other in (means[:, 0], before)
    )
    size = max(_scales(means)[0], _AT_REST * rung.found.speed)
    return float(swing / size) if swing > max(_LARGE_SWING * size, _SMOOTH_SWING * jitter) else 0.0
