"""Saving a run as it goes, and taking it up again."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, blaming
from ..files.atomic import check_writable
from ..results.merging import first_difference, problem_difference
from ..results.result import Result, load_result

INTERVAL_SECONDS = 10.0
_FIRST_SECONDS = 1.0
_MOST_SHARE = 0.01  # of the time


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], resume: bool) -> None:
        self.path, self.warnings = Path(path), list[str]()
        if self.path.suffix.lower() != ".nc":
            raise InputError(f"{path}: a checkpoint is a .nc file")
        check_writable(self.path)
        self._saved = load_result(path) if resume and self.path.exists() else None
        self._holds_estimates = self.path.exists() and (self._saved is None or self._saved._has_estimate)
        self._backup: Path | None = None
        self._keeps_backup = False
        self._began = time.perf_counter()
        self._due = self._began + _FIRST_SECONDS

    def state(self, now: dict[str, Any]) -> dict[str, Any]:
        """What to continue from, if the run that `now` describes is the saved one."""
        if self._saved is None:
            return {}
        saved = self._saved.provenance
        with blaming(f"cannot resume {self.path}"):
            if self._saved._state is None:
                raise InputError("it is a merged result; resume its parts, and merge them again")
            seeds = ({"solver.seed": each["seeds"][0]} for each in (saved, now))
            if change := problem_difference(saved, now) or first_difference(*seeds):
                raise InputError(f"{change}. Save to another file, or leave out --resume to start again")
        for package in now["plugins"].keys() & saved["plugins"].keys():
            if saved["plugins"][package] != now["plugins"][package]:
                self.warnings.append(
                    f"this run was begun with {package} {saved['plugins'][package]}, and continued with another version"
                )
        return self._saved._state

    def finished(self, tolerance: float | None, rtol: float | None) -> Result | None:
        """The saved result, if its scene is known to have asked for this accuracy, and it was reached."""
        if self._saved is None or self._saved.status != "done" or not (scene := self._saved.provenance["scene"]):
            return None
        solver = scene.get("solver", {})
        return self._saved if (solver.get("tolerance"), solver.get("rtol")) == (tolerance, rtol) else None

    def save_if_due(self, result_so_far: Callable[[], Result]) -> None:
        if (began := time.perf_counter()) < self._due:
            return
        self.save(result_so_far())
        now = time.perf_counter()
        wait = min(INTERVAL_SECONDS, max(_FIRST_SECONDS, (now - self._began) / 2))
        self._due = now + max(wait, min((now - began) / _MOST_SHARE, 10 * wait))

    def save(self, result: Result) -> bool:
        """A failure to write does not stop the run, which may yet be saved elsewhere."""
        if self._holds_estimates and not result._has_estimate and result.status != "done":
            return False
        try:
            if self._saved is None and self._holds_estimates and self._backup is None:
                self._backup = _keep_copy(self.path)
            result.save(self.path)
        except (InputError, OSError) as error:
            if (note := f"a checkpoint failed: {error}") not in self.warnings:
                self.warnings.append(note)
            return False
        return True

    def finish(self, result: Result) -> None:
        """Only a run that came to its end with an estimate may cost the user an earlier result."""
        if not result._has_estimate and result.status != "done":
            self._restore()
        elif result.status == "interrupted" and self._holds_estimates and self._saved is None:
            with suppress(OSError):
                self._backup = self._backup or _keep_copy(self.path)
                result.warnings.append(f"the result that was in {self.path} is kept as {self._backup}")
                self._keeps_backup = True
        if self.save(result):
            result._saved_to = self.path
        else:
            result.warnings += [each for each in self.warnings if each not in result.warnings]

    def _restore(self) -> None:
        if self._backup is not None:
            self._backup.replace(self.path.resolve())
            self._backup.unlink(missing_ok=True)  # two links to one file are both left by a rename
            self._backup = None

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """If the run fails, the result that its checkpoints replaced is put back."""
        try:
            yield
        except Exception:
            self._restore()
            raise
        finally:
            if self._backup is not None and not self._keeps_backup:
                self._backup.unlink(missing_ok=True)


def _keep_copy(path: Path) -> Path:
    copy = path.resolve().with_name(f"{path.stem}.replaced-{os.getpid()}.nc")
    try:
        os.link(path.resolve(), copy)
    except OSError:
        shutil.copy2(path, copy)
    return copy
