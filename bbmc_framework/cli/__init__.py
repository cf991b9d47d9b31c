"""The `bbmc` command: parse, call the API, print."""

import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError
from .console import BAD_INPUT, INTERRUPTED, SHORT, logging_decisions, say
from .parser import build_parser


def execute(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = build_parser().parse_args(argv)
    try:
        # Commands are imported late, so that --help needs neither NumPy nor numba.
        with logging_decisions(getattr(options, "verbose", False)):
            status: int = import_module(f".{options.module}", __name__).main(options)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SHORT
    except Exception:
        traceback.print_exc()
        return SHORT
    return status


def main() -> int:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Work is spread over our own threads. A second pool under each would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = execute()
    # Do not wait for a thread that is still compiling. A rank must, or its launcher would report a crash.
    if status == INTERRUPTED and "mpi4py.MPI" not in sys.modules:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    return status
