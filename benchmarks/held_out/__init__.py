"""Flows with exact answers for every kind of output. No constant of the solver may be chosen with them in view."""

from .bearing import Bearing
from .exact_flow import ExactFlow
from .packed_pipe import PackedPipe
from .pulsing_filter import PulsingFilter
from .warm_channel import WarmChannel
from .wedge import Wedge

FLOWS: dict[str, type[ExactFlow]] = {
    "wedge": Wedge,
    "bearing": Bearing,
    "warm channel": WarmChannel,
    "pulsing filter": PulsingFilter,
    "packed pipe, 3D": PackedPipe,
}
