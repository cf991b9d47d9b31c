"""Lists the compiled functions that a layered run calls, in the package or in the file that is named.

Other processes take them in this order, while the run itself compiles from the other end toward its first path.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from bbmc_framework import load_scene, run
from bbmc_framework.fields import jit
from bbmc_framework.fields.ahead import described, name_of
from bbmc_framework.layers.balance.paths import add_rates
from bbmc_framework.session import first_run

called, load = defaultdict[str, list[Any]](list), jit._KeyedCache.load_overload


def noting(cache: Any, signature: Any, context: Any) -> Any:
    if not cache._function.__module__.startswith(("bbmc_plugins", "bbmc_framework.fields")):
        called[name_of(cache._function)].append(described(signature))
    return load(cache, signature, context)


jit._KeyedCache.load_overload = noting  # type: ignore[assignment]
run(load_scene("vessel", {"solver.samples": 2}), threads=1)  # with `samples`, the old list is not read
names = list(called)
first = names.index(name_of(add_rates))
lines = [json.dumps([name, called[name]]) + "\n" for name in names[first::-1] + names[first + 1 :]]
Path(sys.argv[1] if sys.argv[1:] else first_run.SIGNATURES).write_text("".join(lines), encoding="utf-8")
