"""The region that the fluid fills, and how one domain is made from another."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ..fields.tracing import ScalarField
from .cut import CutShape
from .flooded import FloodedShape
from .flooding import Flood
from .images import crosses_bounds, with_images
from .picking import SmoothFace, as_point
from .region import remembering
from .relabelled import RelabelledShape
from .shape import Shape
from .shape import call_part as call_part


class Domain(Shape):
    """A region of fluid. A subclass gives `bounds` and `signed_distance`; the rest has defaults.

    Methods take points `x` as an array of shape (dimension, n), so that `x, y = x` unpacks them, and
    return arrays of n values, or a sequence of such arrays for a vector. They must be pure functions.
    """

    def without(self, obstacle: Domain, name: str | None = None) -> Domain:
        """This domain with another cut out of it. `name` makes the obstacle's wall a single patch."""
        return Cut(self, obstacle, name)

    def with_patch(self, name: str, where: ScalarField) -> Domain:
        """This domain with a new patch: the part of the wall on which `where` is true."""
        return Relabelled(self, name, where)

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        """This domain with a new patch: the whole smooth face nearest to `point`."""
        return Relabelled(self, name, SmoothFace(self, as_point(point, self.dimension)))

    def around(self, point: Sequence[float]) -> Domain:
        """Only the fluid that is connected to `point`."""
        flood = Flood(self, as_point(point, self.dimension))
        return self if flood.is_whole else Flooded(self, flood)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        """The domain to use when these patches are periodic. Override it if they must be made to match."""
        return self

    @property
    def _may_wrap(self) -> bool:
        """Whether `_wrapped` could change it. That spares most flows the search for their periodic axes."""
        return False

    def _wrapped(self, axes: tuple[int, ...]) -> Domain:
        """With its obstacles and its floods continued across the ends of these axes, and of no others."""
        return self


class Cut(CutShape, Domain):
    """What `without` gives."""

    outer: Domain
    obstacle: Domain
    _base: Domain
    _axes: tuple[int, ...] = ()

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        distances = np.abs(self._distances("signed_distance", as_point(point, self.dimension)[:, None]))
        if distances.argmin() == 0 and name not in self.patches:
            return self._on(self._base.with_face(name, point))
        return super().with_face(name, point)

    def around(self, point: Sequence[float]) -> Domain:
        return Domain.around(self._on(self._base.around(point)), point)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        return self._on(self._base.made_periodic(patches))

    @property
    def _may_wrap(self) -> bool:
        is_crossed = any(crosses_bounds(obstacle.shape, self._base).any() for obstacle in self._given)
        return self._base._may_wrap or (self.bounded and is_crossed)

    def _wrapped(self, axes: tuple[int, ...]) -> Domain:
        base = self._base._wrapped(axes)
        if base is self._base and axes == self._axes:
            return self
        cut = copy.copy(self._on(base))
        cut._axes = axes
        with remembering():
            cut._obstacles = cut._clipped(with_images(base, cut._given, axes))
        return cut

    def _on(self, base: Domain) -> Cut:
        """The same obstacles in another domain."""
        if base is self._base:
            return self
        return Cut(self.outer._on(base) if isinstance(self.outer, Cut) else base, self.obstacle, self.name)


class Relabelled(RelabelledShape, Domain):
    """What `with_patch` and `with_face` give."""

    base: Domain

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        return Relabelled(self.base.with_face(name, point), self.name, self.where)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        base = self.base.made_periodic(patches)
        return self if base is self.base else Relabelled(base, self.name, self.where)

    @property
    def _may_wrap(self) -> bool:
        return self.base._may_wrap

    def _wrapped(self, axes: tuple[int, ...]) -> Domain:
        base = self.base._wrapped(axes)
        if base is self.base:
            return self
        # A picked face knows the domain that it was picked from, which lacks the images.
        where = SmoothFace(base, self.where.point) if isinstance(self.where, SmoothFace) else self.where
        return Relabelled(base, self.name, where)


class Flooded(FloodedShape, Domain):
    """What `around` gives."""

    base: Domain

    @property
    def _may_wrap(self) -> bool:
        return True

    def _wrapped(self, axes: tuple[int, ...]) -> Domain:
        base = self.base._wrapped(axes)
        if base is self.base and axes == self._flood.axes:
            return self
        return Flooded(base, Flood(base, self._flood.point, axes))
