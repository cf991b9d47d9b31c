"""Symbolic values. NumPy code that is given nodes instead of arrays records its own formula."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
LOGIC = ("logical_and", "logical_or", "logical_not")
_UFUNCS = (
    *("add", "subtract", "multiply", "divide", "negative", "power", "sqrt", "absolute", "floor"),
    *("minimum", "maximum", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh", "cbrt"),
    *COMPARISONS,
    *LOGIC,
)
NUMERIC: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _UFUNCS} | {
    "where": np.where,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
}
_MAX_UNROLLED_POWER = 16


class Untraceable(TypeError):
    """The code does something that a formula cannot record, such as branching on a value."""


class Node(NDArrayOperatorsMixin):
    """One operation of a formula.

    A `number` is data for the compiled code, so changing it compiles nothing. A `literal` is compiled in.
    """

    def __init__(self, op: str, args: tuple[Node, ...] = (), payload: Any = None) -> None:
        self.op, self.args, self.payload = op, args, payload

    def __hash__(self) -> int:
        return id(self)

    def __reduce__(self) -> Any:
        # Variables and literals are recognised by identity, which has to survive the trip to a worker.
        if self.op == "number":
            return as_node, (self.payload,)
        return "TIME" if self is TIME else (partial(node, payload=self.payload), (self.op, *self.args))

    def __bool__(self) -> bool:
        raise Untraceable("the truth of a symbolic value")

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise Untraceable("a symbolic value as an array")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        in_place = kwargs.pop("out", (self,))
        if method != "__call__" or kwargs or not isinstance(in_place[0], Node):
            raise Untraceable(ufunc.__name__)
        return apply(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if kwargs:
            raise Untraceable(function.__name__)
        return apply(function.__name__, *args)

    @property
    def is_constant(self) -> bool:
        return self.op in ("number", "literal")


class Vector:
    """The symbolic stand-in for an array of shape (dimension, n): it can be indexed and unpacked."""

    def __init__(self, components: Iterable[Any]) -> None:
        self._components = tuple(as_node(component) for component in components)

    def __len__(self) -> int:
        return len(self._components)

    def __iter__(self) -> Iterator[Node]:
        return iter(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index]

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise Untraceable("symbolic points as an array")


_interned: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def node(op: str, *args: Node, payload: Any = None) -> Node:
    """The one node with this operation and these arguments, so that repeated terms are computed once."""
    return _interned.setdefault((op, payload, *map(id, args)), Node(op, args, payload))


def literal(value: float) -> Node:
    return node("literal", payload=float(value))


def variable(row: int) -> Node:
    return node("variable", payload=row)


ZERO, ONE = literal(0), literal(1)
COORDINATES = tuple(variable(row) for row in range(3))
VELOCITY, SHEAR_RATE = tuple(variable(row) for row in range(4, 7)), variable(7)
TIME = Node("time")


def as_node(value: Any) -> Node:
    if isinstance(value, Node):
        return value
    if isinstance(value, Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return Node("number", payload=float(value))
    raise Untraceable(f"a {type(value).__name__} in a formula")


def is_symbolic(*values: Any) -> bool:
    return any(isinstance(value, Node | Vector) for value in values)


def apply(op: str, *values: Any) -> Node:
    """The node for the NumPy function named `op`."""
    args = [as_node(value) for value in values]
    if op in _REWRITES:
        return _REWRITES[op](*args)
    if op not in NUMERIC or (op == "where" and len(args) != 3):
        raise Untraceable(op)
    if all(arg.is_constant for arg in args):
        with np.errstate(all="ignore"):
            value = float(NUMERIC[op](*(np.float64(arg.payload) for arg in args)))
        return literal(value) if all(arg.op == "literal" for arg in args) else as_node(value)
    return _simplified(op, args) if _simplifies(op, args) else node(op, *args)


def _simplifies(op: str, args: Sequence[Node]) -> bool:
    if op == "power":
        exponent = args[1].payload if args[1].is_constant else math.inf
        return abs(exponent) <= _MAX_UNROLLED_POWER and exponent == int(exponent)
    if op == "where":
        return args[1] is args[2]
    if op == "multiply":
        return any(arg is ZERO or arg is ONE for arg in args)
    if op == "add":
        return any(arg is ZERO for arg in args)
    return (op == "subtract" and args[1] is ZERO) or (op == "divide" and args[0] is ZERO)


def _simplified(op: str, args: Sequence[Node]) -> Node:
    first, second = args[:2]
    if op == "power":
        return _whole_power(first, int(second.payload))
    if op == "where":
        return second
    if op == "multiply":
        return ZERO if first is ZERO or second is ZERO else (second if first is ONE else first)
    return second if op == "add" and first is ZERO else first


def _whole_power(base: Node, exponent: int) -> Node:
    if exponent < 0:
        return ONE / _whole_power(base, -exponent)
    if exponent == 0:
        return ONE
    half = _whole_power(base, exponent // 2)
    return half * half * (base if exponent % 2 else ONE)


_REWRITES: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: ONE / a,
    "fabs": abs,
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "sign": lambda a: np.where(a > ZERO, ONE, np.where(a < ZERO, -ONE, a)),
    "ceil": lambda a: -np.floor(-a),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "log10": lambda a: np.log(a) / literal(math.log(10)),
    "log2": lambda a: np.log(a) / literal(math.log(2)),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "invert": np.logical_not,
    "zeros_like": lambda a: ZERO,
    "ones_like": lambda a: ONE,
    "full_like": lambda a, value: value,
}


def ordered(roots: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Every node under `roots` once, arguments first."""
    result: list[Node] = []
    seen: set[int] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            result.append(current)
        elif id(current) not in seen:
            seen.add(id(current))
            stack.append((current, True))
            if not is_leaf(current):
                stack.extend((arg, False) for arg in reversed(current.args))
    return result


def substitute(roots: Sequence[Node], replacements: dict[Node, Any]) -> list[Node]:
    """The same formulas with some of their nodes replaced."""
    done = {old: as_node(new) for old, new in replacements.items()}
    for current in ordered(roots, done.__contains__):
        if current not in done:
            args = [done[arg] for arg in current.args]
            if current.op in NUMERIC:
                done[current] = apply(current.op, *args)
            elif current.op == "function":  # an expression's call of Python code, which takes arrays or nodes
                done[current] = current.payload(*args)
            else:
                done[current] = node(current.op, *args, payload=current.payload) if args else current
    return [done[root] for root in roots]


def interpret(root: Node, values: dict[Node, Any]) -> Any:
    """Evaluate a formula with NumPy, given arrays for its variables."""
    done = dict(values)
    with np.errstate(all="ignore"):
        for current in ordered([root]):
            if current.is_constant:
                done[current] = np.float64(current.payload)
            elif current not in done:
                function = current.payload if current.op == "function" else NUMERIC[current.op]
                done[current] = np.asarray(function(*(done[arg] for arg in current.args)), float)
    return done[root]


def depends_on(roots: Iterable[Node], leaves: Iterable[Node]) -> bool:
    return not set(map(id, leaves)).isdisjoint(map(id, ordered(roots)))


def degree(root: Node, leaves: Iterable[Node]) -> float:
    """Of a formula as a polynomial in the `leaves`. It is infinite if that is not evident."""
    degrees: dict[Node, float] = dict.fromkeys(leaves, 1.0)
    for current in ordered([root]):
        inner = [degrees[arg] for arg in current.args]
        is_sum = current.op in ("add", "subtract", "negative") or (current.op == "where" and not inner[0])
        if is_sum or not any(inner):
            degrees.setdefault(current, max(inner, default=0.0))
        else:
            is_product = current.op == "multiply" or (current.op == "divide" and not inner[1])
            degrees[current] = sum(inner) if is_product else math.inf
    return degrees[root]
