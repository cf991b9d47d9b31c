"""The cache of compiled code."""

import errno
from pathlib import Path

import numpy as np
import pytest

from bbmc_framework import jit
from bbmc_framework.fields import cache


def halved(x):
    return x / 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_processes_that_miss_together_keep_each_signature_apart(folder):
    first, second, later = jit(halved), jit(halved), jit(halved)
    first(3.0), second(np.ones(2))
    assert (later(np.ones(1)), later(5.0)) == (0.5, 2.5)
    assert later.stats.cache_hits.total() == 2


def test_a_copy_in_another_place_shares_the_code(folder):
    copies = [{"__name__": __name__}, {"__name__": __name__}]
    for place, names in zip("ab", copies, strict=True):
        exec(compile("def tripled(x): return 3 * x", f"{place}/module.py", "exec"), names)
        assert (function := jit(names["tripled"]))(2) == 6
    assert function.stats.cache_hits.total() == 1


@pytest.mark.parametrize("length", [0, 200])
def test_a_damaged_file_is_compiled_again(folder, length):
    jit(halved)(1.0)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:length])
    assert jit(halved)(3.0) == 1.5
    assert path.stat().st_size > 200


def test_a_full_disk_costs_only_time(folder, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert jit(halved)(3.0) == 1.5
    assert list(folder.iterdir()) == []
