"""Exit statuses, and what goes to which stream."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..files.text import printable

DONE, SHORT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def say(message: str) -> None:
    print("bbmc: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


@contextmanager
def logging_decisions(is_wanted: bool) -> Iterator[None]:
    """The logger "bbmc" on standard error, above any progress bar."""
    if not is_wanted:
        yield
        return
    from tqdm import tqdm

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tqdm.write(f"bbmc {record.relativeCreated / 1000:6.1f} s: {printable(record.getMessage())}", sys.stderr)

    log, handler = logging.getLogger("bbmc"), Lines()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))
