"""A loop over a batch that reads and writes several blocks of rows.

The input block of its native function is a table: the addresses of the blocks, then its settings.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .elementary import lowered
from .graph import Node, node

OUTPUT, BLOCKS = -1, 3


class Row(NamedTuple):
    """`block` is OUTPUT or a place in the table. Single precision fills half of a row."""

    block: int
    number: int
    is_single: bool = False


class Loop(NamedTuple):
    """`updates` leave the columns beyond the batch as they were, and `outputs` may not. `flags` are stored as bits.

    The function fails if a `checked` value is not finite.
    """

    outputs: Mapping[Row, Node]
    updates: Mapping[Row, Node]
    flags: Mapping[Row, Node]
    checked: tuple[Node, ...]

    def lowered(self) -> "Loop":
        groups = self.outputs, self.updates, self.flags
        formulas = iter(lowered([*(each for group in groups for each in group.values()), *self.checked]))
        outputs, updates, flags = ({row: next(formulas) for row in group} for group in groups)
        return Loop(outputs, updates, flags, tuple(formulas))


def plain_loop(formulas: Sequence[Node]) -> Loop:
    """It has no table: `variable`s are the rows of its input block."""
    return Loop({Row(OUTPUT, index): each for index, each in enumerate(formulas)}, {}, {}, tuple(formulas))


def stored(block: int, index: int, is_single: bool = False) -> Node:
    return node("stored", payload=Row(block, index, is_single))


def setting(index: int) -> Node:
    """One number for the whole batch."""
    return node("setting", payload=BLOCKS + index)
