"""Compiling in other processes."""

import os
import subprocess
import sys

from bbmc_framework.session.first_run import SIGNATURES
from support import ROOT

MODULE = """
from bbmc_framework import jit
@jit
def double(x):
    return 2 * x[0]
@jit
def triple(x):
    return 3 * x[0]
"""
SCRIPT = """
import time, numpy as np, own
from pathlib import Path
from bbmc_framework.fields import ahead
listing = Path("list.jsonl")
assert ahead.is_cold(listing)
with ahead.compiling_ahead(listing, 1):
    while "own:double" not in ahead._active[0]._begun:
        time.sleep(0.01)
    print(own.double(np.ones(1)), own.triple(np.ones(1)))
print(sum(own.double.stats.cache_hits.values()), sum(own.triple.stats.cache_hits.values()), ahead.is_cold(listing))
"""


def test_the_list_of_signatures_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "signatures.py", tmp_path / "a"], check=True)
    assert (tmp_path / "a").read_text() == SIGNATURES.read_text(), "run `make docs`"


def test_a_run_takes_what_another_process_compiles_and_survives_a_stale_list(tmp_path):
    (tmp_path / "own.py").write_text(MODULE)
    (tmp_path / "list.jsonl").write_text('["own:double", [["float64 1 C"]]]\n["own:triple", [["gone"]]]\n')
    settings = os.environ | {"BBMC_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.stdout.split() == ["2.0", "3.0", "1", "0", "False"], done.stderr
