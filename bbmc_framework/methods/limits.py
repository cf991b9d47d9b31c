"""The physics that trees cannot carry without bias."""

from ..fields.graph import VELOCITY, degree
from ..model.formulas import Formulas
from ..model.walls import SLIP


def beyond_paths(formulas: Formulas) -> str | None:
    """What not even a path through a solved field can follow."""
    if formulas.flow.viscosity is not None:
        return "a viscosity that varies"
    return "a wall with slip" if SLIP in formulas.laws else None


def beyond_trees(formulas: Formulas, has_contributions: bool) -> str | None:
    """One branch gives the velocity without bias, but no product of two."""
    seen = formulas.seeing(velocity=VELOCITY)
    for terms in (seen.pressure, seen.forces, *map(seen.scalar_source, formulas.flow.scalars)):
        for name, rows in terms.items():
            if max(degree(row, VELOCITY) for row in rows) > 1:
                return f"{name}, which is not evidently linear in the velocity"
    if has_contributions and formulas.uses_velocity:
        return "the contributions of a source that uses the velocity"
    return beyond_paths(formulas)
