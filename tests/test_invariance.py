"""Zeros, units and placement change neither an answer, nor its bar, nor its cost, beyond noise."""

import tempfile
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from bbmc_framework import Estimate, run
from bbmc_framework.testing import assert_covers
from benchmarks.frames import ATMOSPHERE, FREEZING, written_scene
from benchmarks.readings import readings
from random_scenes import PARAMETER_UNITS, SCENES, plain_frame
from support import PATIENCE

RTOL = 0.03
SEEDS = 5
FALSE_ALARM = 0.01  # of a case


class Noise(NamedTuple):
    """The most by which two runs of one flow may differ. All but `levels` are factors."""

    levels: int
    cells: float
    layers: float
    any_bar: float
    mean_bar: float


# The same cells meet the same random numbers, so only rounding and the ends of iterations differ.
SAME_CELLS = Noise(levels=0, cells=1.1, layers=1.5, any_bar=2, mean_bar=1.25)
# Walls cut other cells, which is as good as another `solver.seed`. That alone moves a total's bar by a factor of 6.
OTHER_CELLS = Noise(levels=1, cells=1.5, layers=2, any_bar=10, mean_bar=3)
# What a further level does to these.
A_LEVEL = Noise(levels=1, cells=2**1.5, layers=2, any_bar=3, mean_bar=3)


def with_an_atmosphere(frame, random):
    return replace(frame, pressure_zero=ATMOSPHERE)


def in_kelvin(frame, random):
    return replace(frame, scalar_zero=FREEZING)


def in_other_units(frame, random):
    """A power of 4 rounds no length. Any other factor, even 1 + 1e-11, changes the noise, as in `all_at_once`."""
    length = 4.0 ** int(random.choice([-10, -7, -4, 5]))
    time, density, degree = (10 ** random.uniform([-4, -3, -9], [4, 4, 3])).tolist()
    return replace(frame, length=length, time=time, density=density, degree=degree)


def turned_and_moved(frame, random):
    return replace(
        frame, angles=tuple(random.uniform(-3, 3, 3).tolist()), shift=tuple(random.normal(0, 30, 3).tolist())
    )


def all_at_once(frame, random):
    """A part of a millimetre or so in SI, where 101325 leaves the pressure's variation enough digits."""
    length, time = (10 ** random.uniform([-4, -3], [-2, -1])).tolist()
    frame = replace(frame, length=length, time=time, density=1000.0, pressure_zero=ATMOSPHERE, scalar_zero=FREEZING)
    return turned_and_moved(frame, random)


CHANGES = {
    with_an_atmosphere: SAME_CELLS,
    in_kelvin: SAME_CELLS,
    in_other_units: SAME_CELLS,
    turned_and_moved: OTHER_CELLS,
    all_at_once: OTHER_CELLS,
}

# These scenes have no such zero.
IDLE = {("stirred_cell", with_an_atmosphere), ("pulse", in_kelvin)}

# These run in `make test`, on the first seed.
QUICK = {
    ("fork", all_at_once),
    ("heated_rod", in_kelvin),
    ("pulse", with_an_atmosphere),
    ("stirred_cell", in_other_units),
    ("stirred_cell", turned_and_moved),
}


def cases():
    for name, seed, change in product(SCENES, range(SEEDS), CHANGES):
        if (name, change) not in IDLE:
            marks = [pytest.mark.xdist_group(f"{name}-{seed}")]
            if seed or (name, change) not in QUICK:
                marks.append(pytest.mark.slow)
            yield pytest.param(name, seed, change, id=f"{name}-{seed}-{change.__name__}", marks=marks)


@pytest.mark.parametrize(("name", "seed", "change"), list(cases()))
def test_a_frame_changes_neither_answers_nor_bars_nor_cost(name, seed, change):
    frame = change(plain_frame(name), np.random.default_rng([seed, list(SCENES).index(name)]))
    if (name, with_an_atmosphere) in IDLE:  # its mean pressure is 0 in every frame
        frame = replace(frame, pressure_zero=0.0)
    plain = solved(name, seed, plain_frame(name))
    changed = solved(name, seed, frame)
    assert (plain.status, changed.status) == ("done", "done"), plain.warnings + changed.warnings

    expected = {key: restated(key, estimate, frame) for key, estimate in readings(plain).items()}
    actual = readings(changed)
    assert actual.keys() == expected.keys()

    noise = CHANGES[change]
    further_levels = abs(changed.stats["resolutions"] - plain.stats["resolutions"])
    assert further_levels <= noise.levels, (plain.stats, changed.stats)
    allowed = Noise(*np.multiply(noise, np.power(A_LEVEL, further_levels)))
    faults = [
        *faults_of_answers(expected, actual),
        *faults_of_bars(expected, actual, allowed),
        *faults_of_cost(plain.stats, changed.stats, allowed),
    ]
    assert not faults, "\n".join(faults)


@cache
def solved(name, seed, frame):
    tables = SCENES[name](np.random.default_rng(seed), frame)
    tables["solver"] = {"rtol": RTOL, "seed": seed, "max_seconds": PATIENCE}
    with tempfile.TemporaryDirectory() as folder:
        return run(written_scene(tables, Path(folder) / "scene.toml"))


def restated(key, estimate, frame):
    """A plain estimate as the frame would state it. The errors of a vector's components are taken as independent."""
    if key.startswith("sensitivities/"):
        _, parameter, key = key.split("/", 2)
        estimate = estimate.map(lambda numbers: numbers / frame.unit(PARAMETER_UNITS[parameter]))
        frame = replace(frame, pressure_zero=0.0, scalar_zero=0.0)
    bar = np.sqrt(estimate.error**2 @ frame.rotation.T**2) if frame.is_vector(key) else estimate.error
    bar = frame.unit(key) * bar
    return Estimate(frame.value(key, estimate.value), bar, bar)


def faults_of_answers(expected, actual):
    for key, estimate in actual.items():
        bar = np.hypot(estimate.error, expected[key].error)
        try:
            assert_covers(
                estimate._replace(error=bar), expected[key].value, np.inf, false_alarm=FALSE_ALARM / len(actual)
            )
        except AssertionError as fault:
            yield f"{key}: {fault}"


def faults_of_bars(expected, actual, allowed):
    ratios = {key: np.linalg.norm(actual[key].error) / np.linalg.norm(expected[key].error) for key in actual}
    for key, ratio in ratios.items():
        if not is_within(ratio, allowed.any_bar):
            yield f"{key}: the bar is {ratio:.3g} times as wide"
    mean_ratio = np.prod(list(ratios.values())) ** (1 / len(ratios))
    if not is_within(mean_ratio, allowed.mean_bar):
        yield f"the bars are {mean_ratio:.3g} times as wide in the geometric mean"


def faults_of_cost(plain, changed, allowed):
    for count in ("cells", "layers"):
        if not is_within(changed[count] / plain[count], getattr(allowed, count)):
            yield f"{changed[count]} {count} in place of {plain[count]}"


def is_within(ratio, factor):
    return 1 / factor <= ratio <= factor
