"""Checks that plugin authors run on their own components. Each raises `AssertionError` with the cause."""

from .components import check_boundary, check_source
from .domains import check_domain
from .intervals import assert_covers
from .laws import check_exchange, check_opening, check_total, check_viscosity
from .solutions import check_solution

__all__ = [
    "assert_covers",
    "check_boundary",
    "check_domain",
    "check_exchange",
    "check_opening",
    "check_solution",
    "check_source",
    "check_total",
    "check_viscosity",
]
