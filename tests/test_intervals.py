import numpy as np
import pytest

from bbmc_framework import Estimate
from bbmc_framework.testing import assert_covers


def off_by(bars):
    """An estimate of 0, whose bars are 1."""
    bars = np.asarray(bars, float)
    return Estimate(bars, np.full_like(bars, 1 / 1.96), np.ones_like(bars))


def alarm_rate(components, understatement, false_alarm, trials=2000):
    alarms = 0
    for deviations in np.random.default_rng(0).normal(0, understatement / 1.96, (trials, components)):
        try:
            assert_covers(off_by(deviations), 0, 1, false_alarm=false_alarm)
        except AssertionError:
            alarms += 1
    return alarms / trials


@pytest.mark.parametrize("components", [1, 6, 100])
@pytest.mark.parametrize("false_alarm", [0.02, 0.2])
def test_honest_bars_raise_alarms_at_no_more_than_the_stated_rate(components, false_alarm):
    assert false_alarm / 5 < alarm_rate(components, 1, false_alarm) < 1.2 * false_alarm


def test_bars_that_are_a_third_too_narrow_are_caught():
    assert alarm_rate(200, 1.5, 0.01, trials=200) > 0.97


@pytest.mark.parametrize(("components", "most_bars"), [(1, 1.43), (10, 1.78), (100, 2.07)])
def test_one_value_may_be_only_so_far_off(components, most_bars):
    first = np.arange(components) == 0
    assert_covers(off_by((most_bars - 0.01) * first), 0, 1)
    with pytest.raises(AssertionError, match=f"over {most_bars} bars off"):
        assert_covers(off_by(-(most_bars + 0.01) * first), 0, 1)


@pytest.mark.parametrize(("components", "too_many"), [(2, 2), (10, 4), (100, 12)])
def test_only_so_many_bars_may_miss_however_narrowly(components, too_many):
    assert_covers(off_by(1.01 * (np.arange(components) < too_many - 1)), 0, 1)
    with pytest.raises(AssertionError, match=f"{too_many} of {components} bars miss"):
        assert_covers(off_by(1.01 * (np.arange(components) < too_many)), 0, 1)


def test_a_bar_of_zero_holds_only_the_exact_value():
    assert_covers(Estimate(1.0, 0.0, 0.0), 1, 0.1)
    with pytest.raises(AssertionError, match="bars off"):
        assert_covers(Estimate(1.0, 0.0, 0.0), 1.001, 0.1)


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [
        (Estimate(0.0, 0.1, 2.0), "wider than 1"),
        (Estimate(0.0, 0.1, np.nan), "not finite"),
        (Estimate(np.nan, 0.1, 0.2), "not finite"),
        (off_by([]), "empty"),
    ],
)
def test_an_estimate_that_says_nothing_fails(estimate, cause):
    with pytest.raises(AssertionError, match=cause):
        assert_covers(estimate, 0, 1)


def test_the_rate_must_be_a_chance():
    with pytest.raises(ValueError, match="between 0 and 1"):
        assert_covers(off_by([0]), 0, 1, false_alarm=0)
