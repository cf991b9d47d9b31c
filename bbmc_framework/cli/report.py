"""Print and save a result."""

from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..results.export.table import as_text
from ..results.result import Result
from .console import BAD_INPUT, DONE, INTERRUPTED, SHORT, print_json, say


def report(result: Result, outputs: Iterable[Path], as_json: bool) -> int:
    status = {"done": DONE, "interrupted": INTERRUPTED}.get(result.status, SHORT)
    for path in outputs:
        if result.status != "done" and not result._has_estimate and path.exists():
            say(f"{path} is left as it was, because there is no estimate yet")
            continue
        try:
            result.save(path)
        except InputError as error:  # the other files and the table still hold the result
            say(f"error: {error}")
            status = BAD_INPUT
    if as_json:
        print_json(result.to_dict())
    else:
        print(as_text(result), flush=True)
    for warning in result.warnings:
        say(f"warning: {warning}")
    return status
