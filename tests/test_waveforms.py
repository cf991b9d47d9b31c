from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbmc_framework import Fluid, InputError, Waveform, evaluate, load_scene
from bbmc_framework.fields.graph import TIME
from bbmc_framework.fields.program import compile_formulas


@pytest.mark.parametrize(
    ("name", "text", "column"),
    [
        ("a.csv", "0,1\n0.5,3\n1,2\n", None),
        ("a.csv", "\ufeffTime (s);Flow [ml/s]\r\n0;1\r\n0,5;3\r\n1;2\r\n", None),
        ("a.csv", "Q,t\n1,0\n3,0.5\n2,1\n", None),
        ("a.txt", "# a pulse\nZeit Fluss\n0 1\n0.5 3\n1 2", None),
        ("a.csv", "time,p,Q\n0,9,1\n0.5,9,3\n1,9,2\n", "Q"),
        ("a.dat", "0 9 1\n0.5 9 3\n1 9 2\n", 3),
        ("a.flow", "3 10\n0 1\n0.5 3\n1 2\n", None),
    ],
)
def test_a_waveform_reads_however_it_was_saved(tmp_path, name, text, column):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert Waveform.read(tmp_path / name, column=column)(np.array([0, 0.25, 0.75, 1])).tolist() == [1, 2, 2.5, 2]


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=20), st.floats(-50, 50))
def test_compiled_values_are_those_of_numpy(gaps, t):
    times = np.cumsum(gaps)
    waveform = Waveform(times, np.sin(times), period=np.ptp(times) + gaps[1])
    expected = np.interp(t, times, np.sin(times), period=waveform.period)
    assert compile_formulas([waveform(TIME)])([np.zeros(1)], t)[0, 0] == pytest.approx(expected, abs=1e-3)
    assert waveform(t) == pytest.approx(expected, abs=1e-3)


def test_a_table_is_a_function_in_parameters_and_fields(tmp_path):
    (tmp_path / "q.csv").write_text("0,1\n1,3\n2,1\n")
    keys = {"parameters.cycle": 2, "parameters.push": "2*q(t + x)", "source": [{"type": "force", "value": ["push"]}]}
    scene = load_scene("burgers_front", keys | {"table.q": {"file": str(tmp_path / "q.csv"), "period": "cycle"}})
    assert evaluate(scene.flow.sources[0].value, np.array([[0.0, 0.5]]), 4.5, Fluid(1.0))[0].tolist() == [4, 6]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1\n1,2\n1,3\n", ["must rise"]),
        ("0,1\n0.5,2\n", ["table.q", "ends at 0.5"]),
        ("0,1,2\n5,2,3\n", ["column"]),
    ],
)
def test_bad_tables_are_refused(bbmc, text, words):
    Path("q.csv").write_text(text)
    keys = {"table.q.file": Path("q.csv").resolve(), "source": "[{type='force', value=['q(t)']}]"}
    assert bbmc("run", "burgers_front", **keys).is_refusal(*words)


def test_a_period_must_fit_the_times():
    with pytest.raises(InputError, match="not one period"):
        Waveform([0, 400, 800], [0, 1, 0], period=0.8)
