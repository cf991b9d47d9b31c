"""Differences of pressure, which have error bars of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .flow import Flow
from .totals import Snapshot, Total


@dataclass(frozen=True)
class Drops(Total):
    """The mean pressure on the first patch or section of each pair, less that on the second.

    `sections` measures the sections that the pairs name. This total is not registered, since a plugin may have
    taken any name for one of its own.
    """

    pairs: Mapping[str, Sequence[str]]
    sections: Total

    def placed(self, flow: Flow) -> Total:
        return replace(self, sections=self.sections.placed(flow))

    def measure(self, snapshot: Snapshot) -> dict[str, float]:
        on_sections = self.sections.measure(snapshot)

        def mean_pressure(place: str) -> float:
            if ("pressures", place) in on_sections:
                return float(on_sections["pressures", place])
            area = snapshot.area(place)
            is_on_patch = area > 0
            return float(snapshot.pressure(snapshot.wall.x[:, is_on_patch]) @ area[is_on_patch] / area.sum())

        return {name: mean_pressure(first) - mean_pressure(second) for name, (first, second) in self.pairs.items()}
