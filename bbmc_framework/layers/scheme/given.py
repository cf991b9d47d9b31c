"""The fields that a user gives, compiled, and named when they fail."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from ...checks import show_point
from ...errors import InputError
from ...fields.graph import ZERO
from ...fields.program import compile_formulas
from ...model.formulas import Terms, depends_on_time, total
from ...model.frame import Frame

T = TypeVar("T")


class GivenField:
    def __init__(self, terms: Terms, width: int, frame: Frame) -> None:
        formulas, self.frame = total(terms, width), frame
        self.terms, self.native = terms, compile_formulas(formulas)
        self.is_zero, self.is_timed = all(each is ZERO for each in formulas), depends_on_time(terms)

    @property
    def addresses(self) -> tuple[int, int]:
        """For compiled code, which skips a field without an address."""
        return 0 if self.is_zero else self.native.address, self.native.data.ctypes.data

    def at(self, x: np.ndarray, time: float) -> np.ndarray:
        """Of shape (component, n), refusing values that are not finite."""
        values = self.native(list(x), time)
        if not np.isfinite(values).all():
            raise self.blame(x, time)
        return values

    def blame(self, x: np.ndarray, time: float) -> InputError:
        for name, formulas in self.terms.items():
            values = compile_formulas(formulas)(list(x), time)
            for column in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
                what = "NaN" if np.isnan(values[:, column]).any() else "an infinite value"
                return InputError(
                    f"{name} gives {what} at {show_point(self.frame.to_user(x[:, column]))}, t = {time:.6g}"
                )
        return InputError(f"the sum of {', '.join(self.terms)} overflows near t = {time:.6g}")


class Recent(Generic[T]):
    """A function of time that remembers its last value, which serves for all times unless it `is_timed`."""

    def __init__(self, function: Callable[[float], T], is_timed: bool) -> None:
        self._function, self.is_timed = function, is_timed
        self._last: tuple[float, T] | None = None

    def __call__(self, time: float) -> T:
        last = self._last
        if last is None or (self.is_timed and last[0] != time):
            self._last = last = time, self._function(time)
        return last[1]
