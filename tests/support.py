import sys
from pathlib import Path

import numpy as np
import pytest

from bbmc_framework.testing import assert_covers as assert_covers

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
BBMC = [sys.executable, "-m", "bbmc_framework"]
MPIEXEC = [Path(sys.executable).with_name("mpiexec"), "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"]
PATIENCE = 120  # seconds, only so that a run of a few seconds fails if it would never end
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data files are absent")


def assert_near(estimate, truth, bias):
    assert np.max(estimate.stderr) <= 2 * bias
    assert (np.abs(estimate.value - truth) <= bias + 4 * estimate.stderr).all(), (estimate, truth)


def slope(x, y):
    return np.polyfit(np.log(x), np.log(np.abs(y)), 1)[0]
