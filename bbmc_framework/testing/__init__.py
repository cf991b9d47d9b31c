"""Checks that plugin authors run on their own components. Each raises `AssertionError` with the cause."""

from .components import check_boundary, check_source
from .domains import check_domain
from .solutions import check_solution

__all__ = ["check_boundary", "check_domain", "check_solution", "check_source"]
