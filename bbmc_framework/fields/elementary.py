"""exp, log, sin, cos and tanh as branch-free formulas, because calls to the C library do not vectorise."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import ONE, ZERO, Node, apply, literal, node, ordered

_HALF, _TWO = literal(0.5), literal(2)
# Constants split in parts with trailing zero bits, so that whole multiples of the leading parts are exact.
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_SMALLEST_NORMAL = 2.0**-1022


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    total = literal(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + literal(coefficient)
    return total


def _reduced(x: Any, period: Sequence[float]) -> tuple[Any, Any]:
    """The nearest whole number of periods, and what is left."""
    count = np.floor(x * literal(1 / sum(period)) + _HALF)
    for part in period:
        x = x - count * literal(part)
    return count, x


def _small_expm1(r: Any) -> Any:
    return r * _polynomial(r, [1 / math.factorial(k) for k in range(1, 13)])


def _exp(x: Any) -> Any:
    low, high = literal(-708), literal(709.4)
    count, r = _reduced(np.where(x < low, ZERO, x), _LN2)
    value = (ONE + _small_expm1(r)) * node("two_to_the", count)
    return np.where(x < low, ZERO, np.where(x > high, literal(math.inf), value))


def _tanh(x: Any) -> Any:
    count, r = _reduced(np.where(abs(x) > literal(20), literal(-40), -_TWO * abs(x)), _LN2)
    scale = node("two_to_the", count)
    expm1 = scale * _small_expm1(r) + (scale - ONE)
    value = -expm1 / (_TWO + expm1)
    return np.where(x < ZERO, -value, value)


def _log(x: Any) -> Any:
    tiny = x < literal(_SMALLEST_NORMAL)
    scaled = np.where(tiny, x * literal(2.0**54), x)
    mantissa = node("mantissa", scaled)
    high = mantissa > literal(math.sqrt(2))
    mantissa = apply("where", high, mantissa * _HALF, mantissa)
    exponent = node("exponent", scaled) + high - tiny * literal(54)
    s = (mantissa - ONE) / (mantissa + ONE)
    series = s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(10)])
    value = exponent * literal(_LN2[0]) + (series + exponent * literal(_LN2[1]))
    outside = np.where(x == ZERO, literal(-math.inf), np.where(x > ZERO, x, literal(math.nan)))
    return np.where((x > ZERO) & (x < literal(math.inf)), value, outside)


def _wave(x: Any, quarter_turns: Node) -> Any:
    """sin(x + quarter_turns * pi / 2). The sine and cosine of one angle share both series."""
    count, r = _reduced(x, _HALF_PI)
    r = np.where(abs(r) > ONE, ZERO, r)  # from about 1e15, rounding has taken the phase, and the series would diverge
    sine = r * _polynomial(r * r, [(-1) ** k / math.factorial(2 * k + 1) for k in range(8)])
    cosine = _polynomial(r * r, [(-1) ** k / math.factorial(2 * k) for k in range(9)])
    halves = (count + quarter_turns) * _HALF
    value = np.where(np.floor(halves) == halves, sine, cosine)
    turns = halves * _HALF
    return np.where(turns - np.floor(turns) < _HALF, value, -value)


_FORMULAS: dict[str, Callable[[Any], Any]] = {
    "exp": _exp,
    "tanh": _tanh,
    "log": _log,
    "sin": lambda x: _wave(x, ZERO),
    "cos": lambda x: _wave(x, ONE),
}


def lowered(roots: Sequence[Node]) -> list[Node]:
    """The same formulas with the functions above written out."""
    done: dict[Node, Node] = {}
    for current in ordered(roots):
        args = [done[arg] for arg in current.args]
        if current.op in _FORMULAS:
            done[current] = _FORMULAS[current.op](*args)
        elif current.op == "subtract" and args[1].is_constant and repr(args[1].payload) == "0.0":
            done[current] = args[0]  # as for a shape that is centred on the origin
        elif current.op == "divide" and args[1].is_constant and not args[0].is_constant:
            done[current] = node("multiply", args[0], node("divide", ONE, args[1]))  # once, not at every point
        else:
            done[current] = node(current.op, *args, payload=current.payload) if args else current
    return [done[root] for root in roots]
