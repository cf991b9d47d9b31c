"""Gradients of formulas: exact where the formula is known, central differences through opaque code."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import COMPARISONS, LOGIC, ONE, ZERO, Node, literal, ordered, substitute

_TWO = literal(2)
_ERF_SLOPE = literal(2 / math.sqrt(math.pi))
_RELATIVE_STEP = 1e-5

# d f(a) / da, from the argument a and the value f.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda a, f: -ONE,
    "sqrt": lambda a, f: ONE / (_TWO * f),
    "cbrt": lambda a, f: ONE / (literal(3) * f * f),
    "absolute": lambda a, f: np.where(a < ZERO, -ONE, ONE),
    "exp": lambda a, f: f,
    "expm1": lambda a, f: f + ONE,
    "log": lambda a, f: ONE / a,
    "log1p": lambda a, f: ONE / (ONE + a),
    "sin": lambda a, f: np.cos(a),
    "cos": lambda a, f: -np.sin(a),
    "tan": lambda a, f: ONE + f * f,
    "sinh": lambda a, f: np.cosh(a),
    "cosh": lambda a, f: np.sinh(a),
    "tanh": lambda a, f: ONE - f * f,
    "arcsin": lambda a, f: ONE / np.sqrt(ONE - a * a),
    "arccos": lambda a, f: -ONE / np.sqrt(ONE - a * a),
    "arctan": lambda a, f: ONE / (ONE + a * a),
    "arcsinh": lambda a, f: ONE / np.sqrt(a * a + ONE),
    "arccosh": lambda a, f: ONE / np.sqrt(a * a - ONE),
    "arctanh": lambda a, f: ONE / (ONE - a * a),
    "erf": lambda a, f: _ERF_SLOPE * np.exp(-a * a),
    "erfc": lambda a, f: -_ERF_SLOPE * np.exp(-a * a),
}

# The differential of f(a, b), from the arguments, the value and the arguments' differentials.
_DIFFERENTIALS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, f, da, db: da + db,
    "subtract": lambda a, b, f, da, db: da - db,
    "multiply": lambda a, b, f, da, db: da * b + a * db,
    "divide": lambda a, b, f, da, db: (da - f * db) / b,
    "power": lambda a, b, f, da, db: da * b * a ** (b - ONE) + db * f * np.log(a),
    "minimum": lambda a, b, f, da, db: np.where(a < b, da, db),
    "maximum": lambda a, b, f, da, db: np.where(a > b, da, db),
    "arctan2": lambda a, b, f, da, db: (b * da - a * db) / (a * a + b * b),
    "where": lambda c, a, b, f, dc, da, db: np.where(c, da, db),
}


def derivative(root: Node, along: Node) -> Node:
    """The exact partial derivative of a formula that calls no opaque code."""
    slopes: dict[Node, Node] = {along: ONE}
    for current in ordered([root], lambda each: each is along):
        if current is along:
            continue
        inner = [slopes[arg] for arg in current.args]
        if current.op in (*COMPARISONS, *LOGIC, "floor") or all(slope is ZERO for slope in inner):
            slopes[current] = ZERO
        elif current.op in _SLOPES:
            slopes[current] = _SLOPES[current.op](current.args[0], current) * inner[0]
        else:
            slopes[current] = _DIFFERENTIALS[current.op](*current.args, current, *inner)
    return slopes[root]


def gradient(root: Node, coordinates: Sequence[Node], length: float) -> list[Node]:
    """The gradient of any formula. `length` is the scale of the problem, which sets the differences."""
    if all(current.op != "call" for current in ordered([root])):
        return [derivative(root, coordinate) for coordinate in coordinates]
    result = []
    for coordinate in coordinates:
        ahead, behind = coordinate + _RELATIVE_STEP * length, coordinate - _RELATIVE_STEP * length
        (high,), (low,) = (substitute([root], {coordinate: moved}) for moved in (ahead, behind))
        result.append((high - low) / (ahead - behind))
    return result
