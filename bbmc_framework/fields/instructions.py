"""The operations of a formula, as LLVM instructions on vectors."""

import struct

from llvmlite.binding import get_host_cpu_features

from .graph import Node

# One register: with two, a long formula runs out of them. The numbers do not depend on it.
WIDTH = 8 if get_host_cpu_features().get("avx512dq") else 4
REAL, WHOLE, MASK = (f"<{WIDTH} x {kind}>" for kind in ("double", "i64", "i1"))
_ARITHMETIC = {"add": "fadd contract", "subtract": "fsub contract", "multiply": "fmul contract"}
_PREDICATES = {
    "less": "olt",
    "less_equal": "ole",
    "greater": "ogt",
    "greater_equal": "oge",
    "equal": "oeq",
    "not_equal": "une",
}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "floor": "floor"}


def reals(value: float) -> str:
    bits = struct.pack(">d", value).hex().upper()
    return "<" + ", ".join([f"double 0x{bits}"] * WIDTH) + ">"


def _wholes(value: int) -> str:
    return "<" + ", ".join([f"i64 {value}"] * WIDTH) + ">"


class Instructions:
    """Lines of IR, and the type and name of each node that they have computed."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._declarations: set[str] = set()
        self._values: dict[Node, tuple[str, str]] = {}

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _broadcast(self, scalar: str, kind: str = "double") -> str:
        vector = f"<{WIDTH} x {kind}>"
        first = self._emit(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self._emit(f"shufflevector {vector} {first}, {vector} poison, <{WIDTH} x i32> zeroinitializer")

    def _real(self, of: Node) -> str:
        kind, name = self._values[of]
        if kind == REAL:
            return name
        return self._emit(f"select {MASK} {name}, {REAL} {reals(1)}, {REAL} {reals(0)}")

    def _mask(self, of: Node) -> str:
        kind, name = self._values[of]
        return name if kind == MASK else self._emit(f"fcmp une {REAL} {name}, {reals(0)}")

    def _select(self, mask: str, if_true: str, if_false: str) -> str:
        return self._emit(f"select {MASK} {mask}, {REAL} {if_true}, {REAL} {if_false}")

    def _operation(self, of: Node) -> tuple[str, str]:
        if of.op in _PREDICATES:
            left, right = map(self._real, of.args)
            return MASK, self._emit(f"fcmp {_PREDICATES[of.op]} {REAL} {left}, {right}")
        if of.op == "logical_not":
            return MASK, self._emit(f"icmp eq {MASK} {self._mask(of.args[0])}, zeroinitializer")
        if of.op in ("logical_and", "logical_or"):
            left, right = map(self._mask, of.args)
            return MASK, self._emit(f"{of.op.removeprefix('logical_')} {MASK} {left}, {right}")
        if of.op == "where":
            return REAL, self._select(self._mask(of.args[0]), *map(self._real, of.args[1:]))
        return REAL, self._arithmetic(of, *map(self._real, of.args))

    def _arithmetic(self, of: Node, a: str, b: str = "") -> str:
        op = of.op
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} {REAL} {a}, {b}")
        if op == "divide":
            return self._emit(f"fdiv {REAL} {a}, {b}")
        if op == "negative":
            return self._emit(f"fneg {REAL} {a}")
        if op in ("minimum", "maximum"):
            wins = self._emit(f"fcmp {'olt' if op == 'minimum' else 'ogt'} {REAL} {a}, {b}")
            return self._select(self._emit(f"fcmp uno {REAL} {a}, {a}"), a, self._select(wins, a, b))
        if op in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[op]}.v{WIDTH}f64"
            self._declarations.add(f"declare {REAL} {name}({REAL})")
            return self._emit(f"call {REAL} {name}({REAL} {a})")
        if op in ("two_to_the", "mantissa", "exponent"):
            return self._bits(op, a)
        return self._library_call("pow" if op == "power" else op.replace("arc", "a"), [a, b][: len(of.args)])

    def _bits(self, op: str, a: str) -> str:
        """Read or write the fields of a double. Adding 2**52 puts a small whole number in the low bits."""
        if op == "two_to_the":
            a = self._emit(f"fadd {REAL} {a}, {reals(2.0**52 + 1023)}")
        bits = self._emit(f"bitcast {REAL} {a} to {WHOLE}")
        steps = {
            "two_to_the": [("shl", 52)],
            "mantissa": [("and", 2**52 - 1), ("or", 1023 << 52)],
            "exponent": [("lshr", 52), ("or", (1023 + 52) << 52)],
        }
        for instruction, operand in steps[op]:
            bits = self._emit(f"{instruction} {WHOLE} {bits}, {_wholes(operand)}")
        real = self._emit(f"bitcast {WHOLE} {bits} to {REAL}")
        return self._emit(f"fsub {REAL} {real}, {reals(2.0**52 + 1023)}") if op == "exponent" else real

    def _library_call(self, name: str, args: list[str]) -> str:
        self._declarations.add(f"declare double @{name}({', '.join(['double'] * len(args))})")
        result = "poison"
        for lane in range(WIDTH):
            scalars = ", ".join("double " + self._emit(f"extractelement {REAL} {a}, i32 {lane}") for a in args)
            value = self._emit(f"call double @{name}({scalars})")
            result = self._emit(f"insertelement {REAL} {result}, double {value}, i32 {lane}")
        return result
