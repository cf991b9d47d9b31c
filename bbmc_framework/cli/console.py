"""Exit statuses, and what goes to which stream."""

import json
import sys
from typing import Any

from ..files.text import printable

DONE, SHORT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def say(message: str) -> None:
    print("bbmc: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))
