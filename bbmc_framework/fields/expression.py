"""Arithmetic written as text. The syntax tree is read against a whitelist, and never executed."""

import ast
import keyword
import math
import warnings
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

from ..errors import InputError, unknown
from .graph import COORDINATES, TIME, Node, apply, as_node, interpret, is_symbolic, literal, node, ordered, substitute

MAX_LENGTH = 10_000
MAX_NESTING = 200

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "remainder",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Not: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_SAME_NAME = "sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh erf erfc floor ceil sign"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Name -> (operation, number of arguments); 0 stands for two or more.
FUNCTIONS: dict[str, tuple[str, int]] = {
    **{name: (name, 1) for name in _SAME_NAME.split()},
    **{prefix + name: ("arc" + name, 1) for name in _INVERSES for prefix in ("a", "arc")},
    "abs": ("absolute", 1),
    "atan2": ("arctan2", 2),
    "arctan2": ("arctan2", 2),
    "hypot": ("hypot", 0),
    "pow": ("power", 2),
    "min": ("minimum", 0),
    "max": ("maximum", 0),
    "where": ("where", 3),
}
BUILT_IN_NAMES: dict[str, Node] = dict(zip("xyz", COORDINATES, strict=True)) | {
    "t": TIME,
    "pi": literal(math.pi),
}
VELOCITY_NAMES = ("velocity_x", "velocity_y", "velocity_z")
# A parameter or a scalar may take any of these names for itself.
YIELDING_NAMES: dict[str, Node] = {"inf": as_node(math.inf)} | {
    name: node("scalar", payload=name) for name in (*VELOCITY_NAMES, "shear_rate")
}


class Expression:
    """A scalar field given as text, callable as `f(x, t)`."""

    def __init__(self, text: str, names: Mapping[str, Any] | None = None) -> None:
        self.text = text
        self.formula = _parse(text, YIELDING_NAMES | BUILT_IN_NAMES | dict(names or {}))
        used = set(ordered([self.formula]))
        self._scalars = [each for each in used if each.op == "scalar"]
        self.dimension = max((axis + 1 for axis in range(3) if COORDINATES[axis] in used), default=0)

    def __repr__(self) -> str:
        return repr(self.text)

    def __call__(self, x: Any, t: Any = 0.0, scalars: Mapping[str, Any] | None = None) -> Any:
        if self.dimension > len(x):
            raise InputError(f"{self!r} uses {'xyz'[self.dimension - 1]}, but the domain is {len(x)}D")
        values = dict(zip(COORDINATES, x, strict=False)) | {TIME: t}
        for scalar in self._scalars:
            if scalar.payload not in (scalars or {}):
                who = "a viscosity" if scalar.payload == "shear_rate" else "a source"
                what = scalar.payload if scalar.payload in YIELDING_NAMES else f"the scalar {scalar.payload}"
                raise InputError(f"{self!r} uses {what}, which only {who} may do")
            values[scalar] = (scalars or {})[scalar.payload](x, t)
        return substitute([self.formula], values)[0] if is_symbolic(x, t) else interpret(self.formula, values)

    def constant(self) -> float:
        if not self.formula.is_constant:
            raise InputError(f"{self!r} must be a constant, but depends on position or time")
        return float(self.formula.payload)


def scalar_names(names: Iterable[str]) -> dict[str, Node]:
    """Placeholders for transported scalars, whose fields are given when an expression is evaluated."""
    return {name: node("scalar", payload=name) for name in names}


def check_name(name: str) -> None:
    """Refuse a parameter name that an expression could not use, or that would hide a built-in one."""
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f"{name!r} cannot be used in expressions; use letters, digits and _, and no keyword")
    if name in BUILT_IN_NAMES or name in ("nu", "rho"):
        raise InputError(f"{name!r} already has a meaning in expressions; choose another name")


def _parse(text: str, names: Mapping[str, Any]) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression is limited to {MAX_LENGTH} characters; split it into parameters")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval")
        return _build(tree.body, names, 0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is too large"
        raise InputError(f"{text[:80]!r} is not an arithmetic expression: {cause}") from None
    except ValueError as error:
        raise InputError(f"in {text[:80]!r}: {error}") from None


def _build(tree: ast.expr, names: Mapping[str, Any], depth: int) -> Node:
    if depth > MAX_NESTING:
        raise InputError(f"more than {MAX_NESTING} nested operations; split it into parameters")

    def build(*children: ast.expr) -> list[Node]:
        return [_build(child, names, depth + 1) for child in children]

    match tree:
        case ast.Constant(value=int() | float() as value):
            return as_node(value)
        case ast.Name(id=name):
            if name not in names:
                raise unknown("name", name, names)
            if callable(names[name]):
                raise InputError(f"{name} is a table; call it, as in {name}(t)")
            return as_node(names[name])
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write powers with **, not ^")
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], *build(left, right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], *build(operand))
        case ast.BoolOp(op, values):
            return _fold(_OPERATORS[type(op)], build(*values))
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            terms = build(left, *others)
            tests = [apply(_OPERATORS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
            return _fold("logical_and", tests)
        case ast.Call(ast.Name(id=name), args, []) if callable(names.get(name)):
            if len(args) != 1:
                raise InputError(f"{name} takes 1 argument, not {len(args)}")
            (argument,) = build(*args)
            if argument.is_constant:
                return as_node(names[name](argument.payload))
            return node("function", argument, payload=names[name])
        case ast.Call(ast.Name(id=name), args, []):
            if name not in FUNCTIONS:
                raise unknown("function", name, [*(key for key in names if callable(names[key])), *FUNCTIONS])
            operation, count = FUNCTIONS[name]
            if len(args) != count if count else len(args) < 2:
                raise InputError(f"{name} takes {count or 'two or more'} argument(s), not {len(args)}")
            return apply(operation, *build(*args)) if count else _fold(operation, build(*args))
    raise InputError(f"{ast.unparse(tree)[:60]} is not arithmetic")


def _fold(operation: str, terms: list[Node]) -> Node:
    return reduce(lambda left, right: apply(operation, left, right), terms)
