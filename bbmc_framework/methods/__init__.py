"""The built-in methods, registered like any plugin's."""

from ..hookspecs import hookimpl
from .auto import Auto
from .layered import Layered
from .picard import Picard
from .pointwise import Branching, Nested


@hookimpl
def bbmc_methods() -> dict[str, type]:
    return {"auto": Auto, "layered": Layered, "branching": Branching, "nested": Nested, "picard": Picard}
