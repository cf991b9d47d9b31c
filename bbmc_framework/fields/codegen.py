"""Formulas to LLVM IR. The loops are written on vector types, so they vectorise by construction."""

from collections.abc import Mapping, Sequence

from .graph import Node, ordered
from .instructions import MASK, REAL, WHOLE, WIDTH, Instructions, reals
from .loop import OUTPUT, Loop, Row
from .native import NOT_FINITE, RAISED, STRIDE

# An aligned stack keeps the registers that are spilled to it within one cache line each.
_HEAD = """define i32 @field(i64 %count, double %time, ptr %data, ptr %in, ptr %out) alignstack(32) "stackrealign" {
entry:"""


class Module(Instructions):
    """The IR of one function, and the layout of its data: `numbers`, then two addresses for each call.

    Opaque calls split the function into loops. Whatever is the same for all points precedes the loops.
    """

    def __init__(self, loop: Loop) -> None:
        super().__init__()
        nodes = ordered([*loop.outputs.values(), *loop.updates.values(), *loop.flags.values(), *loop.checked])
        self.numbers = [each for each in nodes if each.op == "number"]
        self.calls = [each for each in nodes if each.op == "call"]
        self.uniform: set[Node] = set()
        for each in nodes:
            if each.op not in ("variable", "stored", "call") and all(arg in self.uniform for arg in each.args):
                self.uniform.add(each)
        self._slots = {each: slot for slot, each in enumerate(self.numbers)}
        self._blocks = {call: (self._rows(len(call.args)), self._rows(call.payload.outputs)) for call in self.calls}
        self._label = "entry"
        self._last, self._used = self._last_group()
        rows = [*loop.outputs, *loop.updates, *loop.flags, *(each.payload for each in nodes if each.op == "stored")]
        self._tabled = {OUTPUT: "%out"}
        for block in sorted({row.block for row in rows} - {OUTPUT}):
            self._tabled[block] = self._emit(f"load ptr, ptr {self._address('%in', 0, str(block))}")
        for each in nodes:
            if each in self.uniform:
                self._values[each] = self._compute(each, "0")
        for position, call in enumerate(self.calls):
            self._call(call, len(self.numbers) + 2 * position)
        failed = self._main_loop(loop)
        self._lines.append(f"ret i32 {self._emit(f'select i1 {failed}, i32 {NOT_FINITE}, i32 0')}")
        tail = f"raised:\nret i32 {RAISED}\n}}"
        self.text = "\n".join([_HEAD, *self._lines, tail, *sorted(self._declarations)])

    def _rows(self, count: int) -> str:
        return self._emit(f"alloca [{count * STRIDE} x double], align 64")

    def _address(self, block: str, row: int, column: str) -> str:
        start = self._emit(f"getelementptr double, ptr {block}, i64 {row * STRIDE}")
        return self._emit(f"getelementptr double, ptr {start}, i64 {column}")

    def _place(self, row: Row, column: str) -> str:
        return self._address(self._tabled[row.block], row.number, column)

    def _load(self, address: str) -> str:
        return self._emit(f"load {REAL}, ptr {address}, align 8")

    def _datum(self, slot: int, kind: str) -> str:
        return self._emit(f"load {kind}, ptr {self._emit(f'getelementptr i64, ptr %data, i64 {slot}')}")

    def _last_group(self) -> tuple[str, str]:
        """A loop's last pass may run past `count`. Returns its first column, and a mask of the lanes that count."""
        first = self._emit(f"and i64 {self._emit('sub i64 %count, 1')}, {-WIDTH}")
        offsets = "<" + ", ".join(f"i64 {lane}" for lane in range(WIDTH)) + ">"
        lanes = self._emit(f"add {WHOLE} {self._broadcast(first, 'i64')}, {offsets}")
        return first, self._emit(f"icmp slt {WHOLE} {lanes}, {self._broadcast('%count', 'i64')}")

    def _call(self, call: Node, slot: int) -> None:
        source, target = self._blocks[call]
        for row, arg in enumerate(call.args):
            if arg in self.uniform:
                self._store(arg, source, row, "0")
        self._loop({(source, row): arg for row, arg in enumerate(call.args) if arg not in self.uniform}, (), {})
        function, data = self._datum(slot, "ptr"), self._datum(slot + 1, "ptr")
        status = self._emit(f"call i32 {function}(i64 %count, double %time, ptr {data}, ptr {source}, ptr {target})")
        self._branch(self._emit(f"icmp eq i32 {status}, {RAISED}"), "raised")

    def _branch(self, condition: str, if_true: str) -> None:
        self._label = f"b{len(self._lines)}"
        self._lines += [f"br i1 {condition}, label %{if_true}, label %{self._label}", f"{self._label}:"]

    def _store(self, value: Node, block: str, row: int, column: str) -> None:
        real = self._real(value)
        self._lines.append(f"store {REAL} {real}, ptr {self._address(block, row, column)}, align 8")

    def _store_flags(self, value: Node, row: Row, column: str) -> None:
        """A byte holds eight flags, so a pass adds its own to those that the pass before left there."""
        bits = self._emit(f"zext i{WIDTH} {self._emit(f'bitcast {MASK} {self._mask(value)} to i{WIDTH}')} to i64")
        address = self._emit(
            f"getelementptr i8, ptr {self._place(row, '0')}, i64 {self._emit(f'lshr i64 {column}, 3')}"
        )
        shift = self._emit(f"and i64 {column}, 7")
        is_first, held = self._emit(f"icmp eq i64 {shift}, 0"), self._emit(f"load i8, ptr {address}")
        own = self._emit(f"trunc i64 {self._emit(f'shl i64 {bits}, {shift}')} to i8")
        earlier = self._emit(f"select i1 {is_first}, i8 0, i8 {held}")
        self._lines.append(f"store i8 {self._emit(f'or i8 {earlier}, {own}')}, ptr {address}")

    def _main_loop(self, loop: Loop) -> str:
        beyond = {row: self._load(self._place(row, self._last)) for row in loop.updates}
        stores = {(self._tabled[row.block], row.number): each for row, each in {**loop.outputs, **loop.updates}.items()}
        failed = self._loop(stores, loop.checked, loop.flags)
        for row, old in beyond.items():
            address = self._place(row, self._last)
            self._lines.append(
                f"store {REAL} {self._select(self._used, self._load(address), old)}, ptr {address}, align 8"
            )
        return failed

    def _loop(self, stores: dict[tuple[str, int], Node], checked: Sequence[Node], flags: Mapping[Row, Node]) -> str:
        """Fill rows of blocks. Returns a flag that is set if a `checked` value is not finite."""
        loop, before = f"loop{len(self._lines)}", self._label
        column = f"%{loop}.i"
        self._lines += [
            f"br label %{loop}",
            f"{loop}:",
            f"{column} = phi i64 [0, %{before}], [%{loop}.next, %{loop}]",
            f"%{loop}.old = phi {REAL} [{reals(0)}, %{before}], [%{loop}.sum, %{loop}]",
        ]
        roots = [*stores.values(), *flags.values(), *checked]
        for each in ordered(roots, lambda each: each in self.uniform or each.op == "output"):
            if each not in self.uniform:
                self._values[each] = self._compute(each, column)
        for (block, row), value in stores.items():
            self._store(value, block, row, column)
        for place, value in flags.items():
            self._store_flags(value, place, column)
        # A sum is not finite if any of its terms is not.
        total = reals(-0.0)
        for value in checked:
            total = self._emit(f"fadd {REAL} {self._real(value)}, {total}")
        self._lines += [f"%{loop}.sum = fadd {REAL} %{loop}.old, {total}", f"%{loop}.next = add i64 {column}, {WIDTH}"]
        self._branch(self._emit(f"icmp slt i64 %{loop}.next, %count"), loop)
        total = self._select(self._used, f"%{loop}.sum", f"%{loop}.old")
        total = self._emit(f"fsub {REAL} {total}, {total}")
        failures = self._emit(f"bitcast {MASK} {self._emit(f'fcmp uno {REAL} {total}, {total}')} to i{WIDTH}")
        return self._emit(f"icmp ne i{WIDTH} {failures}, 0")

    def _compute(self, of: Node, column: str) -> tuple[str, str]:
        return (REAL, self._leaf(of, column)) if of.op == "output" or not of.args else self._operation(of)

    def _leaf(self, of: Node, column: str) -> str:
        if of.op == "literal":
            return reals(of.payload)
        if of.op == "number":
            return self._broadcast(self._datum(self._slots[of], "double"))
        if of.op == "time":
            return self._broadcast("%time")
        if of.op == "setting":
            return self._broadcast(self._emit(f"load double, ptr {self._address('%in', 0, str(of.payload))}"))
        if of.op == "stored" and of.payload.is_single:
            address = self._emit(f"getelementptr float, ptr {self._place(of.payload, '0')}, i64 {column}")
            singles = self._emit(f"load <{WIDTH} x float>, ptr {address}, align 4")
            return self._emit(f"fpext <{WIDTH} x float> {singles} to {REAL}")
        if of.op == "stored":
            return self._load(self._place(of.payload, column))
        block = "%in" if of.op == "variable" else self._blocks[of.args[0]][1]
        return self._load(self._address(block, of.payload, column))
