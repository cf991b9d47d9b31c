import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bbmc_framework import InputError, jit
from bbmc_framework.fields import program
from bbmc_framework.fields.derivative import derivative
from bbmc_framework.fields.expression import Expression
from bbmc_framework.fields.graph import COORDINATES
from bbmc_framework.fields.loop import OUTPUT, Loop, Row, stored
from bbmc_framework.fields.native import OK, SIGNATURE, new_rows
from bbmc_framework.fields.program import compile_formulas, compile_loop
from bbmc_framework.sampling import streams

ANY, POSITIVE, UNIT = np.linspace(-30, 30, 4001), np.geomspace(1e-200, 1e200, 4001), np.linspace(-0.999, 0.999, 4001)


def compiled(text, x):
    return compile_formulas([Expression(text).formula])([x])[0]


@pytest.mark.parametrize(
    ("names", "x"),
    [
        ("exp expm1 sin cos tan sinh cosh tanh arctan arcsinh cbrt erf erfc floor", ANY),
        ("log log1p sqrt", POSITIVE),
        ("arcsin arccos arctanh", UNIT),
    ],
)
def test_elementary_functions_match_numpy_and_scipy(names, x):
    for name in names.split():
        expected = getattr(special if name.startswith("erf") else np, name)(x)
        np.testing.assert_allclose(compiled(f"{name}(x)", x), expected, rtol=1e-10, atol=1e-13, err_msg=name)


FORMULAS = st.recursive(
    st.sampled_from(["x", "0.7", "2"]),
    lambda inner: st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "arctan"]), inner),
        st.builds("({})/(2 + cos({}))".format, inner, inner),
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_compiled_formulas_and_their_derivatives_match_numpy(text):
    def plain(x):
        return eval(text, vars(np) | {"x": x}) + 0 * x

    np.testing.assert_allclose(compiled(text, UNIT), plain(UNIT), atol=1e-10)
    slopes = compile_formulas([derivative(Expression(text).formula, COORDINATES[0])])([UNIT])[0]
    np.testing.assert_allclose(slopes, plain(UNIT + 1e-20j).imag / 1e-20, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    ["().__class__", "__import__('os')", "[x for x in (1,)]", "lambda: 1", "x.real", "'a'", "x^2", "(" * 500 + "x"],
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(InputError):
        Expression(text)


def test_changing_a_number_compiles_nothing():
    compiled("1.5*sin(2.5*x)", UNIT)
    before = program._loaded.cache_info().misses
    np.testing.assert_allclose(compiled("0.3*sin(7.25*x)", UNIT), 0.3 * np.sin(7.25 * UNIT), atol=1e-14)
    assert program._loaded.cache_info().misses == before


@jit
def noise(count):
    keys, rows = np.empty(count), np.empty((streams.NOISE_ROWS, count), np.float32)
    for i in range(count):
        keys[i] = np.uint64(streams.derive(np.uint64(7), i)).view(np.float64)
    streams.draw_noise(keys, count, np.uint64(3), 3, True, np.empty((2, count), np.int32), rows)
    return rows


def test_noise_has_the_right_law_tails_and_independence():
    rows = noise(4_000_000).astype(float)
    for row, law in zip(rows[:5], ["norm"] * 4 + ["expon"], strict=True):
        assert stats.kstest(row[:500_000], law).pvalue > 1e-4
    expected = rows[:4].size * 2 * stats.norm.sf(4)
    assert abs((np.abs(rows[:4]) > 4).sum() - expected) < 4 * np.sqrt(expected)
    assert np.abs(np.corrcoef([*rows[:5], *rows[:4] ** 2]) - np.eye(9)).max() < 5 / 2000


@pytest.mark.parametrize("count", [1, 3, 4, 5, 15, 17, 1023, 1024])
def test_an_update_leaves_the_columns_beyond_the_batch_alone(count):
    loop = compile_loop(Loop({}, {Row(OUTPUT, 0): stored(OUTPUT, 0) + 1}, {}, ()))
    table, block = new_rows(1), new_rows(1)
    assert SIGNATURE(loop.address)(count, 0.0, loop.data.ctypes.data, table.ctypes.data, block.ctypes.data) == OK
    assert np.array_equal(block[0], np.arange(block.shape[1]) < count)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_waves_are_bounded_at_any_angle(name):
    assert np.abs(compiled(f"{name}(x)", np.geomspace(1, 1e308, 4001) * np.resize([1, -1], 4001))).max() <= 1
    assert np.isnan(compiled(f"{name}(x)", np.array([np.inf, np.nan]))).all()
