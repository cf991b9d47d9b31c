"""Each exact solution is put into the equation by SymPy, straight from the text of its scene."""

import tomllib

import pytest
import sympy

from bbmc_framework import load_scene
from bbmc_framework.testing import check_solution
from support import ROOT

SPECS = {path.stem: tomllib.loads(path.read_text()) for path in sorted((ROOT / "scenes").glob("*.toml"))}
EXACT = [name for name, spec in SPECS.items() if "exact" in spec]
X, T = sympy.symbols("x y z", real=True), sympy.Symbol("t", positive=True)


def residuals(spec):
    names = dict(zip("xyzt", [*X, T], strict=True)) | {"rho": sympy.S(1), "hypot": lambda a, b: sympy.sqrt(a**2 + b**2)}

    def parse(text):
        return sympy.sympify(str(text), names, rational=True)

    for key, value in (spec["fluid"] | spec.get("parameters", {})).items():
        names[key] = parse(value)
    v = [parse(each) for each in spec["exact"]["velocity"]]
    x, pressure = X[: len(v)], spec.get("pressure", {"type": "solve"})
    rest = [u.diff(T) + sum(w * u.diff(a) - names["nu"] * u.diff(a, 2) for w, a in zip(v, x, strict=True)) for u in v]
    for source in spec.get("source", []):
        rest = [each - parse(force) for each, force in zip(rest, source["value"], strict=True)]
    divergence = sum(u.diff(a) for u, a in zip(v, x, strict=True))
    if pressure["type"] == "none":
        return rest
    if pressure["type"] == "solve":
        return [rest[0].diff(x[1]) - rest[1].diff(x[0]), divergence]
    slope = (
        [parse(pressure["value"]).diff(a) for a in x] if pressure["type"] == "field" else map(parse, pressure["value"])
    )
    return [*(each + push / names["rho"] for each, push in zip(rest, slope, strict=True)), divergence]


def vanishes(expression):
    """To 40 digits at a point with nothing special about it."""
    point = dict(zip([*X, T], map(sympy.Rational, ["1.137", "0.419", "0.733", "0.00171"]), strict=True))
    return abs(expression.subs(point).evalf(60)) < 1e-40


@pytest.mark.parametrize("name", EXACT)
def test_exact_solution_solves_the_equation(name):
    assert all(map(vanishes, residuals(SPECS[name])))


def test_the_papers_sign_of_the_couette_pressure_does_not():
    printed = {"pressure": {"type": "gradient", "value": ["-rho*spin**2*x", "-rho*spin**2*y"]}}
    assert not all(map(vanishes, residuals(SPECS["taylor_couette"] | printed)))


@pytest.mark.parametrize("name", [*EXACT, "womersley"])
def test_built_in_flows_pass_the_authors_check(name):
    check_solution(load_scene(name))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("taylor_green", {"pressure.type": "none"}, "momentum"),
        ("couette_steady", {"boundary.inner.omega": 2}, "wall"),
        ("couette_steady", {"exact.velocity": ["-y*x**2", "x**3"]}, "no pressure"),
        ("burgers_front", {"initial.velocity": [0]}, "initial"),
    ],
)
def test_the_authors_check_finds_a_wrong_solution(name, change, cause):
    with pytest.raises(AssertionError, match=cause):
        check_solution(load_scene(name, change))
