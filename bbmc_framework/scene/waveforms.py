"""The tables of `[table.NAME]`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, blaming
from ..fields.expression import FUNCTIONS, check_name
from ..fields.graph import TIME, interpret, ordered
from ..fields.waveform import Waveform
from .arguments import Reader

_INSTANTS = 1001


def _read(file: Path, period: float | None = None, column: int | str | None = None) -> Waveform:
    return Waveform.read(file, period, column)


def read_waveforms(reader: Reader, unread: dict[str, Any], is_last_chance: bool) -> None:
    """Define the names of those in `unread`. A period may use a parameter, and a later parameter the table."""
    for name, table in list(unread.items()):
        try:
            with blaming(f"table.{name}"):
                check_name(name)
                if name in FUNCTIONS or name in reader.names:
                    raise InputError("a function or a scalar has the same name")
            reader.names[name] = reader.build(_read, table, f"table.{name}")
            del unread[name]
        except InputError:
            if is_last_chance:
                raise


def check_spans(reader: Reader, start: float, end: float) -> None:
    """Refuse a table that is called with a time that it does not have, as far as that can be told without a run."""
    names = {id(each): name for name, each in reader.names.items()}
    times = np.linspace(start, end, _INSTANTS) if math.isfinite(end) else start + np.geomspace(1e3, 1e30, _INSTANTS)
    for call in ordered(each.formula for each in reader.expressions):
        if call.op != "function" or any(each.op in ("variable", "scalar") for each in ordered(call.args)):
            continue
        waveform, is_lacking = call.payload, np.isnan(interpret(call, {TIME: times}))
        # A `where` may guard the call, so only an expression that it spoils is refused.
        for expression in reader.expressions if is_lacking.any() else ():
            nodes = ordered([expression.formula])
            others = {each: np.full(_INSTANTS, 0.37) for each in nodes if each.op in ("variable", "scalar")}
            if any(each is call for each in nodes):
                for time in times[is_lacking & np.isnan(interpret(expression.formula, others | {TIME: times}))][-1:]:
                    when = f"t = {time:g}" if math.isfinite(end) else "a steady state"
                    raise InputError(
                        f"table.{names[id(waveform)]}: it runs from {waveform.start:g} and ends at {waveform.end:g}, "
                        f"but {expression!r} needs it for {when}; extend it, or give its period"
                    )
