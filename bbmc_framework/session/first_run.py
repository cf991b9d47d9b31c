"""A first layered run compiles on several cores, and says so."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from .. import layers
from ..fields.ahead import compiling_ahead, is_cold
from ..scene.scene import Scene
from ..threads import thread_count

SIGNATURES = Path(layers.__file__).with_name("signatures.jsonl")
_MOST_PROCESSES = 2  # with more, the run would wait for its largest function all the same


def compiling_layers(scene: Scene, progress: bool | None) -> AbstractContextManager[None]:
    method = scene.solver.get("method", "auto")
    is_layered = method == "layered" or (method == "auto" and "samples" not in scene.solver)
    if not (is_layered and is_cold(SIGNATURES)):
        return nullcontext()
    if sys.stderr.isatty() if progress is None else progress:
        print("bbmc: compiling, which only a first run needs", file=sys.stderr)
    return compiling_ahead(SIGNATURES, min(thread_count() - 1, _MOST_PROCESSES))
