"""The built-in methods, registered like any plugin's."""

from ..hookspecs import hookimpl
from .pointwise import Branching, Nested, Picard


@hookimpl
def bbmc_methods() -> dict[str, type]:
    return {"branching": Branching, "nested": Nested, "picard": Picard}
