"""The unknowns of a function, packed into as few quads as hold them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE, new_quads

UNUSED = -1


@dataclass(frozen=True)
class Unknowns:
    """The velocity and the pressure keep their channels in the first tile. Scalars fill the lanes that are left."""

    dimension: int
    scalars: int
    has_pressure: bool

    @cached_property
    def lanes(self) -> np.ndarray:
        """The quantity and the channel in each lane, with the shape (tile, lane, 2)."""
        scalars = [(1 + index, 0) for index in range(self.scalars)]
        lanes = [(0, axis) for axis in range(self.dimension)] + scalars + [(UNUSED, UNUSED)] * 2 * CHANNELS
        if self.has_pressure:
            lanes.insert(PRESSURE, (0, PRESSURE))
        tiles = -(-(self.dimension + self.scalars + self.has_pressure) // CHANNELS)
        return np.array(lanes[: tiles * CHANNELS]).reshape(tiles, CHANNELS, 2)

    @property
    def tiles(self) -> int:
        return len(self.lanes)

    @cached_property
    def is_used(self) -> np.ndarray:
        return np.asarray(self.lanes[..., 0] != UNUSED)

    @cached_property
    def transported(self) -> list[tuple[int, int, int]]:
        """The place among all lanes, the quantity and the channel of each unknown but the pressure."""
        lanes = enumerate(self.lanes.reshape(-1, 2).tolist())
        return [(place, own, channel) for place, (own, channel) in lanes if own != UNUSED and channel != PRESSURE]

    def packed(self, tables: np.ndarray) -> np.ndarray:
        """From the shape (quantity, function, channel) to (tile, function, lane)."""
        tiles = new_quads(self.tiles, tables.shape[1])
        tiles[0] = tables[0]
        for place, quantity, _ in self.transported[self.dimension :]:
            tiles[place // CHANNELS, :, place % CHANNELS] = tables[quantity, :, 0]
        return tiles

    def unpacked(self, tiles: np.ndarray) -> np.ndarray:
        tables = new_quads(1 + self.scalars, tiles.shape[1])
        tables[0] = tiles[0] * (self.lanes[0, :, 0] == 0)
        for place, quantity, _ in self.transported[self.dimension :]:
            tables[quantity, :, 0] = tiles[place // CHANNELS, :, place % CHANNELS]
        return tables
