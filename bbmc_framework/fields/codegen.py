"""Formulas to LLVM IR. The loops are written on vector types, so they vectorise by construction."""

import struct
from collections.abc import Sequence

from .graph import Node, ordered
from .native import NOT_FINITE, RAISED, STRIDE

WIDTH = 8
_REAL, _WHOLE, _MASK = (f"<{WIDTH} x {kind}>" for kind in ("double", "i64", "i1"))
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


def _reals(value: float) -> str:
    bits = struct.pack(">d", value).hex().upper()
    return "<" + ", ".join([f"double 0x{bits}"] * WIDTH) + ">"


def _wholes(value: int) -> str:
    return "<" + ", ".join([f"i64 {value}"] * WIDTH) + ">"


class Module:
    """The IR of one function, and the layout of its data: `numbers`, then two addresses for each call.

    Opaque calls split the function into loops. Whatever is the same for all points precedes the loops.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = ordered(outputs)
        self.numbers = [each for each in nodes if each.op == "number"]
        self.calls = [each for each in nodes if each.op == "call"]
        self.uniform: set[Node] = set()
        for each in nodes:
            if each.op not in ("variable", "call") and all(arg in self.uniform for arg in each.args):
                self.uniform.add(each)
        self._slots = {each: slot for slot, each in enumerate(self.numbers)}
        self._lines: list[str] = []
        self._declarations: set[str] = set()
        self._values: dict[Node, tuple[str, str]] = {}
        self._blocks = {call: (self._rows(len(call.args)), self._rows(call.payload.outputs)) for call in self.calls}
        self._label = "entry"
        for each in nodes:
            if each in self.uniform:
                self._values[each] = self._compute(each, "0")
        for position, call in enumerate(self.calls):
            self._call(call, len(self.numbers) + 2 * position)
        failed = self._loop(dict(enumerate(outputs)), "%out")
        self._lines.append(f"ret i32 {self._emit(f'select i1 {failed}, i32 {NOT_FINITE}, i32 0')}")
        head = "define i32 @field(i64 %count, double %time, ptr %data, ptr %in, ptr %out) {\nentry:"
        tail = f"raised:\nret i32 {RAISED}\n}}"
        self.text = "\n".join([head, *self._lines, tail, *sorted(self._declarations)])

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _rows(self, count: int) -> str:
        return self._emit(f"alloca [{count * STRIDE} x double], align 64")

    def _address(self, block: str, row: int, column: str) -> str:
        start = self._emit(f"getelementptr double, ptr {block}, i64 {row * STRIDE}")
        return self._emit(f"getelementptr double, ptr {start}, i64 {column}")

    def _datum(self, slot: int, kind: str) -> str:
        return self._emit(f"load {kind}, ptr {self._emit(f'getelementptr i64, ptr %data, i64 {slot}')}")

    def _broadcast(self, scalar: str, kind: str = "double") -> str:
        vector = f"<{WIDTH} x {kind}>"
        first = self._emit(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self._emit(f"shufflevector {vector} {first}, {vector} poison, <{WIDTH} x i32> zeroinitializer")

    def _real(self, of: Node) -> str:
        kind, name = self._values[of]
        if kind == _REAL:
            return name
        return self._emit(f"select {_MASK} {name}, {_REAL} {_reals(1)}, {_REAL} {_reals(0)}")

    def _mask(self, of: Node) -> str:
        kind, name = self._values[of]
        return name if kind == _MASK else self._emit(f"fcmp une {_REAL} {name}, {_reals(0)}")

    def _call(self, call: Node, slot: int) -> None:
        source, target = self._blocks[call]
        for row, arg in enumerate(call.args):
            if arg in self.uniform:
                self._store(arg, source, row, "0")
        self._loop({row: arg for row, arg in enumerate(call.args) if arg not in self.uniform}, source)
        function, data = self._datum(slot, "ptr"), self._datum(slot + 1, "ptr")
        status = self._emit(f"call i32 {function}(i64 %count, double %time, ptr {data}, ptr {source}, ptr {target})")
        self._branch(self._emit(f"icmp eq i32 {status}, {RAISED}"), "raised")

    def _branch(self, condition: str, if_true: str) -> None:
        self._label = f"b{len(self._lines)}"
        self._lines += [f"br i1 {condition}, label %{if_true}, label %{self._label}", f"{self._label}:"]

    def _store(self, value: Node, block: str, row: int, column: str) -> str:
        real = self._real(value)
        self._lines.append(f"store {_REAL} {real}, ptr {self._address(block, row, column)}, align 8")
        return real

    def _loop(self, rows: dict[int, Node], block: str) -> str:
        """Fill rows of a block. Returns a flag that is set if any value is not finite."""
        loop, before = f"loop{len(self._lines)}", self._label
        limit = self._broadcast("%count", "i64")
        self._lines += [
            f"br label %{loop}",
            f"{loop}:",
            f"%{loop}.i = phi i64 [0, %{before}], [%{loop}.next, %{loop}]",
            f"%{loop}.old = phi {_REAL} [{_reals(0)}, %{before}], [%{loop}.sum, %{loop}]",
        ]
        column = f"%{loop}.i"
        for each in ordered(rows.values(), lambda each: each in self.uniform or each.op == "output"):
            if each not in self.uniform:
                self._values[each] = self._compute(each, column)
        # Zero times a value is NaN exactly when the value is not finite.
        total = f"%{loop}.old"
        for row, value in rows.items():
            product = self._emit(f"fmul contract {_REAL} {self._store(value, block, row, column)}, {_reals(0)}")
            total = self._emit(f"fadd contract {_REAL} {product}, {total}")
        self._lines += [
            f"%{loop}.sum = freeze {_REAL} {total}",
            f"%{loop}.next = add i64 {column}, {WIDTH}",
        ]
        self._branch(self._emit(f"icmp slt i64 %{loop}.next, %count"), loop)
        # The last pass may run past `count`, and those lanes must not count.
        offsets = "<" + ", ".join(f"i64 {lane}" for lane in range(WIDTH)) + ">"
        lanes = self._emit(f"add {_WHOLE} {self._broadcast(column, 'i64')}, {offsets}")
        used = self._emit(f"icmp slt {_WHOLE} {lanes}, {limit}")
        total = self._emit(f"select {_MASK} {used}, {_REAL} %{loop}.sum, {_REAL} %{loop}.old")
        flags = self._emit(f"bitcast {_MASK} {self._emit(f'fcmp uno {_REAL} {total}, {total}')} to i{WIDTH}")
        return self._emit(f"icmp ne i{WIDTH} {flags}, 0")

    def _compute(self, of: Node, column: str) -> tuple[str, str]:
        if of.op in _PREDICATES:
            left, right = map(self._real, of.args)
            return _MASK, self._emit(f"fcmp {_PREDICATES[of.op]} {_REAL} {left}, {right}")
        if of.op == "logical_not":
            return _MASK, self._emit(f"icmp eq {_MASK} {self._mask(of.args[0])}, zeroinitializer")
        if of.op in ("logical_and", "logical_or"):
            left, right = map(self._mask, of.args)
            return _MASK, self._emit(f"{of.op.removeprefix('logical_')} {_MASK} {left}, {right}")
        if of.op == "where":
            return _REAL, self._select(self._mask(of.args[0]), *map(self._real, of.args[1:]))
        if of.op == "output" or not of.args:
            return _REAL, self._leaf(of, column)
        return _REAL, self._arithmetic(of, *map(self._real, of.args))

    def _select(self, mask: str, if_true: str, if_false: str) -> str:
        return self._emit(f"select {_MASK} {mask}, {_REAL} {if_true}, {_REAL} {if_false}")

    def _leaf(self, of: Node, column: str) -> str:
        if of.op == "literal":
            return _reals(of.payload)
        if of.op == "number":
            return self._broadcast(self._datum(self._slots[of], "double"))
        if of.op == "time":
            return self._broadcast("%time")
        block = "%in" if of.op == "variable" else self._blocks[of.args[0]][1]
        return self._emit(f"load {_REAL}, ptr {self._address(block, of.payload, column)}, align 8")

    def _arithmetic(self, of: Node, a: str, b: str = "") -> str:
        op = of.op
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} {_REAL} {a}, {b}")
        if op == "divide":
            return self._emit(f"fdiv {_REAL} {a}, {b}")
        if op == "negative":
            return self._emit(f"fneg {_REAL} {a}")
        if op in ("minimum", "maximum"):
            wins = self._emit(f"fcmp {'olt' if op == 'minimum' else 'ogt'} {_REAL} {a}, {b}")
            return self._select(self._emit(f"fcmp uno {_REAL} {a}, {a}"), a, self._select(wins, a, b))
        if op in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[op]}.v{WIDTH}f64"
            self._declarations.add(f"declare {_REAL} {name}({_REAL})")
            return self._emit(f"call {_REAL} {name}({_REAL} {a})")
        if op in ("two_to_the", "mantissa", "exponent"):
            return self._bits(op, a)
        return self._library_call("pow" if op == "power" else op.replace("arc", "a"), [a, b][: len(of.args)])

    def _bits(self, op: str, a: str) -> str:
        """Read or write the fields of a double. Adding 2**52 puts a small whole number in the low bits."""
        if op == "two_to_the":
            a = self._emit(f"fadd {_REAL} {a}, {_reals(2.0**52 + 1023)}")
        bits = self._emit(f"bitcast {_REAL} {a} to {_WHOLE}")
        steps = {
            "two_to_the": [("shl", 52)],
            "mantissa": [("and", 2**52 - 1), ("or", 1023 << 52)],
            "exponent": [("lshr", 52), ("or", (1023 + 52) << 52)],
        }
        for instruction, operand in steps[op]:
            bits = self._emit(f"{instruction} {_WHOLE} {bits}, {_wholes(operand)}")
        real = self._emit(f"bitcast {_WHOLE} {bits} to {_REAL}")
        return self._emit(f"fsub {_REAL} {real}, {_reals(2.0**52 + 1023)}") if op == "exponent" else real

    def _library_call(self, name: str, args: list[str]) -> str:
        self._declarations.add(f"declare double @{name}({', '.join(['double'] * len(args))})")
        result = "poison"
        for lane in range(WIDTH):
            scalars = ", ".join("double " + self._emit(f"extractelement {_REAL} {a}, i32 {lane}") for a in args)
            value = self._emit(f"call double @{name}({scalars})")
            result = self._emit(f"insertelement {_REAL} {result}, double {value}, i32 {lane}")
        return result
