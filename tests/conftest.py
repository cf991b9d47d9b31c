import json
import os
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from bbmc_framework.cli import execute

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def is_refusal(self, *words):
        assert self.status == 2, self.err
        assert "Traceback" not in self.err
        return all(word in self.err for word in words)


@pytest.fixture
def bbmc(capsys, tmp_path, monkeypatch):
    """The command line, in an empty folder. Keywords are `--set` keys, with __ for a dot."""
    monkeypatch.chdir(tmp_path)

    def call(*words, **keys):
        sets = [word for key, value in keys.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]
        status = execute([*map(str, words), *sets])
        return Outcome(status, *capsys.readouterr())

    return call
