"""One transient run of 3e5 cells on two MPI ranks, beside one thread and two."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from .common import Rows, timed, watched

_SCENE = """
format = 1
fluid.nu = 0.01
domain = { type = "box", min = [0, 0, 0], max = [1, 1, 1] }
boundary.ymax = { type = "velocity", value = ["16*x*(1 - x)*z*(1 - z)*(1 - exp(-4*t))", 0, 0] }
boundary.default = { type = "no_slip" }
probes = { points = [[0.5, 0.8, 0.5]], times = [0.25] }
solver.cell_size = 0.0149
"""
# A rank that runs the command, and then prints its peak memory, and the bytes and the time of its exchanges.
_RANK = """
import json, resource, sys, time
from bbmc_framework.cli import execute
from bbmc_framework.running.mpi_split import MpiRanks

merge, counts = MpiRanks.merge, [0, 0.0]
def counted(ranks, part):
    began = time.perf_counter()
    merge(ranks, part)
    counts[:] = counts[0] + part.nbytes, counts[1] + time.perf_counter() - began
    return part
MpiRanks.merge = counted
execute(sys.argv[1:])
print(json.dumps([resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, *counts]))
"""


def two_ranks() -> Rows:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"]
    with tempfile.TemporaryDirectory() as folder:
        (scene := Path(folder) / "cavity.toml").write_text(_SCENE)
        command = [*launcher, "-n", "2", sys.executable, "-c", _RANK, "run", str(scene), "--cluster", "mpi", "--json"]
        seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=True))
        (one, alone, megabytes, _), (_, threaded, _, _) = (watched("run", str(scene), "--threads", n) for n in "12")
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    ranks = [each for each in printed if isinstance(each, list)]
    result = next(each for each in printed if isinstance(each, dict))
    yield "Two ranks give the numbers of one", str(result["probes"] == one["probes"]), "True"
    yield "Speed of two ranks over one", f"{alone / seconds:.2f}; {alone:.0f} s on one", "1.6"
    yield "Speed of two threads over one", f"{alone / threaded:.2f}", ""
    shares = " and ".join(f"{each[0] / megabytes:.2f}" for each in sorted(ranks))
    yield "Peak memory of each rank over that of one", f"{shares} of {megabytes:.0f} MB", "0.7"
    gigabytes, waited = ranks[0][1] / 1e9, min(each[2] for each in ranks)
    yield "Arrays that the ranks complete together", f"{gigabytes:.1f} GB in {waited:.0f} s, with waiting", ""


MEASUREMENTS = [two_ranks]
