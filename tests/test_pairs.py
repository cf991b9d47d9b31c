"""Each pair of features meets an independent answer, or is refused with its cause."""

from dataclasses import replace
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson

from bbmc_framework import Estimate, InputError, ask, load_result, run
from bbmc_framework.testing import assert_covers
from benchmarks.frames import written_scene
from benchmarks.readings import readings
from features import EXCLUSIVE, FEATURES, PAIRS, QUICK, REFUSED, slot_with
from slot import DIFFUSIVITY, ELEMENT, PERIOD, WALL_FLUX, Slot, history
from slot_outputs import PROBES, QUESTIONS, along
from slot_scenes import flow_tables
from support import PATIENCE

RTOL = 0.03
WIDEST = 0.1  # of an answer's size
REFERENCE_ERROR = 1e-6  # of an answer's size
ENTRANCE_ERROR = 1e-4  # likewise, from what is left of an inlet's profile


class Comparison(NamedTuple):
    """The bars are judged against `size`. The truth itself may be off by `doubt`."""

    label: str
    estimate: Estimate
    truth: np.ndarray
    size: float
    doubt: float = 0.0


def cases(pairs):
    return [pytest.param(pair, id="+".join(pair), marks=() if pair in QUICK else pytest.mark.slow) for pair in pairs]


@pytest.mark.parametrize("pair", cases(pair for pair in PAIRS if pair not in REFUSED))
def test_a_pair_meets_the_reference(pair, tmp_path):
    slot = slot_with(*pair)
    result = solved(slot, tmp_path)
    assert result.status == "done", result.warnings
    faults = []
    for label, estimate, truth, size, doubt in comparisons(slot, result):
        doubt += size * (ENTRANCE_ERROR if slot.entrance else REFERENCE_ERROR)
        try:
            assert_covers(estimate._replace(error=estimate.error + doubt), truth, WIDEST * size + doubt)
        except AssertionError as fault:
            faults.append(f"{label}: {fault}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("pair", cases(REFUSED))
def test_a_pair_is_refused_with_its_cause(pair, tmp_path):
    with pytest.raises(InputError, match=REFUSED[pair]):
        solved(slot_with(*pair), tmp_path)


def test_the_tables_name_real_pairs_and_the_quick_ones_solve_every_feature():
    assert set(combinations(FEATURES, 2)) >= EXCLUSIVE
    assert set(PAIRS) >= QUICK | set(REFUSED)
    assert set(chain(*QUICK - set(REFUSED))) == set(FEATURES)
    assert len({slot_with(name) for name in FEATURES}) == len(FEATURES)


def test_the_reference_meets_closed_forms():
    y = ELEMENT.y
    brinkman = history(Slot(stirring=0, permeability=0.25))(np.inf)
    np.testing.assert_allclose(brinkman.u, 2.5 * (1 - np.cosh(2 * y - 1) / np.cosh(1)), atol=1e-7)
    np.testing.assert_allclose(brinkman.scalars["S"], WALL_FLUX / DIFFUSIVITY * (y**2 / 2 - 1 / 6), atol=1e-7)

    sliding = history(Slot(entry="inlet", stirring=0, is_mirrored=True, slip_length=1 / 6, proximal=3))(np.inf)
    np.testing.assert_allclose(sliding.u, 4 / 3 - y**2, atol=1e-7)
    assert sliding.pressure(0) == pytest.approx(3 + 2)

    pulsing = Slot(stirring=0, is_pulsing=True)
    waves = np.pi * np.arange(1, 2000, 2)
    decay = pulsing.nu * waves**2
    omega = 2 * np.pi / PERIOD
    fading = np.exp(-0.6 * decay)
    response = (1 - fading) / decay - ((np.exp(0.6j * omega) - fading) / (decay + 1j * omega)).real
    assert history(pulsing)(0.6).flow_rate == pytest.approx(5 * (8 / waves**2) @ response, rel=1e-7)


def solved(slot, folder):
    """The result of the slot's scene, after the runs that it continues or asks."""
    tables = flow_tables(slot, folder) | {"probes": probe_table(slot), "solver": solver_table(slot)}
    if slot.is_restarted:
        steady = before_restart(slot)
        first = flow_tables(steady, folder) | {
            "probes": probe_table(steady),
            "solver": {"rtol": RTOL / 10, "max_seconds": PATIENCE},
        }
        run(written_scene(first, folder / "first.toml")).save(folder / "first.nc")
        tables["initial"] = {"file": "first.nc"}
        for scalar in tables["scalar"].values():
            del scalar["initial"]
        tables["boundary"]["xmax"].pop("initial", None)

    scene = written_scene(tables | {"output": output_table(slot)}, folder / "slot.toml")
    if not slot.is_asked_afterwards:
        return run(scene)
    elsewhere = tables["probes"] | {"points": slot.frame.position([slot.point(1.0, 0.6)])}
    run(written_scene(tables | {"probes": elsewhere}, folder / "saved.toml")).save(folder / "saved.nc")
    return ask(load_result(folder / "saved.nc"), scene)


def before_restart(slot):
    return replace(slot, is_restarted=False, is_pulsing=False, has_statistics=False, clogging=0.0, sensitivities=())


def probe_table(slot):
    times = [slot.end_time * slot.frame.time] if np.isfinite(slot.end_time) else "steady"
    return {"points": slot.frame.position([slot.point(x, y) for x, y in PROBES]), "times": times}


def solver_table(slot):
    refine = [{"patch": slot.lid, "cell_size": 0.06 * slot.frame.length}] if slot.is_refined else []
    return {"rtol": RTOL, "refine": refine, "max_seconds": PATIENCE}


def output_table(slot):
    table = {"sensitivities": slot.sensitivities}
    for name in slot.outputs:
        table |= QUESTIONS[name].request(slot)
    if slot.has_statistics:
        table["statistics"] = [time * slot.frame.time for time in slot.window]
    if slot.has_streamlines and np.isinf(slot.end_time):
        table["streamlines"] = {"patch": "xmin", "count": 3}
    elif slot.has_streamlines:
        starts = [slot.point(slot.length - 0.4 * slot.end_time, y) for y in (0.3, 0.55)]
        table["streamlines"] = {"points": slot.frame.position(starts)}
    return table


def comparisons(slot, result):
    profile_at = history(slot, before_restart(slot) if slot.is_restarted else None)
    yield from of_values(slot, result, profile_at(slot.end_time))
    for parameter in slot.sensitivities:
        yield from of_sensitivities(slot, result, parameter)
    if slot.has_statistics:
        yield from of_statistics(slot, result, profile_at)
    if "shear" in slot.outputs:
        yield from of_wall_maps(slot, result, profile_at(slot.end_time))
    if slot.has_streamlines and slot.entry == "periodic":
        yield from of_endless_lines(slot, result, profile_at)
    elif slot.has_streamlines:
        yield from of_lines(slot, result, profile_at)


def answers(slot, profile):
    tables = [QUESTIONS[name].answers(slot, profile) for name in ("probes", *slot.outputs)]
    return {key: np.asarray(value, float) for table in tables for key, value in table.items()}


def frame_of_results(slot):
    """A periodic slot has no opening, so its mean pressure is 0."""
    return replace(slot.frame, pressure_zero=0.0) if slot.entry == "periodic" else slot.frame


def size_of(slot, key, profile):
    """The largest plain value, without the frame's zeros. Pressures are judged against the drive at least."""
    plain = answers(replace(slot, is_in_si=False), profile)[key]
    least = slot.drop / 2 if key.startswith(("pressure", "drops")) else 1.0
    return slot.frame.unit(key) * max(np.abs(plain).max(), least)


def of_values(slot, result, profile):
    estimates = result.estimates | result.totals
    for key, plain in answers(slot, profile).items():
        yield Comparison(key, estimates[key], frame_of_results(slot).value(key, plain), size_of(slot, key, profile))


def of_sensitivities(slot, result, parameter, step=1e-3):
    """Probes, sections and a saved initial field stay as they are."""
    frame = slot.frame
    plain_value = getattr(slot, parameter)
    value = plain_value * {"nu": frame.diffusivity, "length": frame.length, "period": frame.time}[parameter]
    start = before_restart(slot) if slot.is_restarted else None
    nudged = [replace(slot, **{parameter: plain_value * (1 + sign * step)}) for sign in (1, -1)]
    above, below = (answers(twin, history(twin, start)(slot.end_time)) for twin in nudged)
    phase = 2 * np.pi * slot.end_time / slot.period if parameter == "period" else 0.0
    truncation = step**2 * (10 + phase**2 / 6)
    estimates = readings(result)
    for key in above:
        label = f"sensitivities/{parameter}/{key}"
        slope = frame.difference(key, above[key] - below[key]) / (2 * step * value)
        size = max(np.abs(slope).max(), size_of(slot, key, history(slot, start)(slot.end_time)) / value)
        yield Comparison(label, estimates[label], slope, size, doubt=truncation * size)


def of_statistics(slot, result, profile_at):
    """The window holds two cycles. What is left of the start makes them differ, and the frequency doubtful."""
    frame = frame_of_results(slot)
    profiles = [profile_at(time) for time in np.linspace(*slot.window, 1001)]
    rows = [answers(slot, profile) for profile in profiles]
    for key in sorted(rows[0].keys() & result.totals.keys()):
        series = frame.value(key, [row[key] for row in rows])
        size = max(size_of(slot, key, profile) for profile in profiles[::50])
        truths = {"mean": simpson(series, dx=1e-3, axis=0), "min": series.min(axis=0), "max": series.max(axis=0)}
        for name, truth in truths.items():
            yield Comparison(f"{name} of {key}", result.statistics[key][name], truth, size, doubt=2e-5 * size)

    flow_rates = np.array([profile.flow_rate for profile in profiles])
    drift = np.abs(flow_rates[500:] - flow_rates[:501]).max() / np.ptp(flow_rates)
    frequency = 1 / (PERIOD * frame.time)
    estimate = result.statistics["flow_rates/xmax"]["frequency"]
    yield Comparison("frequency", estimate, frequency, frequency, doubt=drift * frequency)


def of_wall_maps(slot, result, profile):
    """At the vertices of the lid that lie nearest to the probes."""
    frame = frame_of_results(slot)
    plain = frame.plain_position(result.walls.vertices[:, : slot.dimension])
    vertices = [np.linalg.norm(plain - slot.point(x, 1), axis=1).argmin() for x in PROBES[:, 0]]
    truths = {"shear": along(slot, -profile.stress[-1]), "pressure": profile.pressure(plain[vertices, 0])}
    for key, truth in truths.items():
        value, error = (rows[-1, vertices] for rows in result.walls.fields[key])
        estimate = Estimate(value, error, error)
        yield Comparison(f"map of {key}", estimate, frame.value(key, truth), size_of(slot, key, profile))


def time_to_travel(slot, profile_at, distance, y):
    if np.isinf(slot.end_time):
        return distance / ELEMENT.at(profile_at(np.inf).u, y)
    times = np.linspace(0, slot.end_time, 4001)
    travelled = cumulative_simpson([ELEMENT.at(profile_at(time).u, y) for time in times], x=times, initial=0)
    return np.interp(distance, travelled, times, right=np.nan)


def of_lines(slot, result, profile_at):
    """Lines are straight. Quantiles weigh them by their flow."""
    frame = slot.frame
    lines = result.streamlines
    assert [line.outlet for line in lines] == ["xmax"] * (3 if np.isinf(slot.end_time) else 2)
    starts = frame.plain_position([line.points[0] for line in lines])
    truth = frame.time * np.array([time_to_travel(slot, profile_at, slot.length - x, y) for x, y in starts[:, :2]])
    times, errors = np.transpose([(line.residence_time, line.error) for line in lines])
    yield Comparison("residence times", Estimate(times, errors, errors), truth, truth.max())

    if np.isinf(slot.end_time):
        speeds = np.sort(ELEMENT.at(profile_at(np.inf).u, (np.arange(400_000) + 0.5) / 400_000))[::-1]
        for share in (0.1, 0.5, 0.9):
            quantile = frame.time * slot.length / np.interp(share * speeds.sum(), np.cumsum(speeds), speeds)
            yield Comparison(f"quantile {share}", result.residence_times[share], quantile, quantile, 1e-5 * quantile)


def of_endless_lines(slot, result, profile_at):
    """A line passes through the periodic face and goes on. Its points have no bars, so they get the tolerance."""
    frame = slot.frame
    assert [line.outlet for line in result.streamlines] == [None] * 3
    for line in result.streamlines:
        speed = frame.speed * ELEMENT.at(profile_at(np.inf).u, frame.plain_position(line.points[0])[1])
        assert line.age[-1] * speed > 2 * slot.length * frame.length
        yield Comparison("speed on a line", Estimate(line.speed[-1], 0.0, RTOL * speed), speed, speed)
