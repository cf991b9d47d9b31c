"""One line on standard error: the stage, and how long it has left."""

import time
from typing import Any

from tqdm import tqdm


class Progress:
    """With `is_shown` None, it is shown only on a terminal."""

    def __init__(self, is_shown: bool | None) -> None:
        self._is_hidden = None if is_shown is None else not is_shown
        self._bar: Any = None
        self._due: float | None = None

    def begin(self, label: str, total: float | None = None, seconds: float | None = None) -> None:
        """A stage of `total` units of work, or else of about `seconds`."""
        self.end()
        layout = (
            "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}" if total else "{desc} {elapsed}{postfix}"
        )
        self._due = None if seconds is None else time.perf_counter() + seconds
        self._bar = tqdm(
            desc=label,
            total=total,
            disable=self._is_hidden,
            leave=False,
            delay=0.3,
            miniters=0,
            smoothing=0,
            bar_format=layout,
        )

    def advance(self, amount: float) -> None:
        self._bar.update(amount)

    def refresh(self, is_compiling: bool) -> None:
        if self._bar is None or self._bar.disable:
            return
        note = ""
        if is_compiling:
            note = "compiling"
        elif self._due is not None:
            left = self._due - time.perf_counter()
            note = f"about {tqdm.format_interval(left + 1)} left" if left > 0 else "taking longer than usual"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(0)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
