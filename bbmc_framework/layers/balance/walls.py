"""What paths find on the walls, summed over their starts in closed form.

A path that meets a wall gains g - u there. Tested by a spline v, the hits of all starts within reach add up to

    integral over the wall of  (g - u) kappa (v / delta - dv/dn)

for the diffusivity kappa. The second term is the first moment of the chance of a hit, and is the same for any step.
The first has the depth delta, which is about that of one step. The sum runs over the wall's own points, so it needs no
plane, and holds however the wall is curved. It is also Nitsche's form, which is symmetric, as reversed paths are.

For a law u + l du/dn = g, the misfit becomes (u + l du/dn - g) delta / (delta + l) (Juntunen and Stenberg, 2009).
With no bound on l, that is the local time of a reflected path.
"""

from typing import Any

import numpy as np

from ...algebra.quads import NOTHING, PRESSURE, load, plus, quad, store
from ...fields.jit import entry, inlined
from ...model.walls import PathAction
from ...splines.loads import Rule, spread, spread_slopes
from ...splines.space import Space, field_in, weights_at
from ..parameters import WALL_GRIP
from ..scheme.discretisation import Discretisation
from ..scheme.wall_encounters import dot

# Columns of a wall point's law. Along the wall and across it, it has the share delta / (delta + l), and a speed
# with which the wall also draws the quantity toward its value.
HELD_ALONG, HELD_ACROSS, PULL_ALONG, PULL_ACROSS, DEPTH, DIFFUSIVITY, LAW_COLUMNS = range(7)


def wall_depths(on: Discretisation, is_periodic: np.ndarray) -> np.ndarray:
    """delta at each wall point. It follows the fluid for each area of like walls, so a narrow gap holds firmly."""
    normal, rule = on.wall.normal, on.boundary._replace(weight=on.wall.area * ~is_periodic)
    facing = np.zeros(len(on.wall.area))
    for row in normal:
        moments = values_on_wall(on, on.loads.of(rule, row * normal))
        facing += row * (moments[:, : len(normal)] * normal.T).sum(axis=1)
    volumes = values_on_wall(on, np.outer(on.volumes, np.eye(4)[0]))[:, 0]
    depths = np.divide(volumes, facing, out=on.wall_cell_size.copy(), where=(facing > 0) & (volumes > 0))
    return np.asarray(np.minimum(depths, on.wall_cell_size) / WALL_GRIP[len(normal)])


def wall_laws(
    actions: np.ndarray, lengths: np.ndarray, depths: np.ndarray, diffusivity: Any, pull: np.ndarray, is_velocity: bool
) -> np.ndarray:
    """A row for each wall point. `lengths` are the l of those that absorb. A held value or an outlet may `pull`."""
    laws = np.zeros((len(actions), LAW_COLUMNS))
    absorbs = actions == PathAction.ABSORB
    is_outlet = (actions == PathAction.REFLECT) & is_velocity
    laws[:, HELD_ALONG] = absorbs * depths / (depths + lengths)
    laws[:, HELD_ACROSS] = absorbs | (actions == PathAction.MIRROR) if is_velocity else laws[:, HELD_ALONG]
    for held, pulled in ((HELD_ALONG, PULL_ALONG), (HELD_ACROSS, PULL_ACROSS)):
        laws[:, pulled] = pull * ((laws[:, held] == 1) | is_outlet)
    laws[:, DEPTH] = depths
    laws[:, DIFFUSIVITY] = diffusivity * (actions != PathAction.SHIFT)
    return laws


def values_on_wall(on: Discretisation, table: np.ndarray) -> np.ndarray:
    values = np.empty((len(on.wall.area), 4))
    _evaluate(on.space, on.boundary, np.ascontiguousarray(table), values)
    return values


@inlined
def is_outlet(law: Any, is_velocity: bool) -> bool:
    return bool(is_velocity and law[HELD_ACROSS] == 0 and law[DIFFUSIVITY] > 0)


@inlined
def along(normal: Any, found: Any) -> Any:
    """The derivative along `normal`, from a value and its three slopes."""
    return plus(plus(plus(NOTHING, normal[0], found[1]), normal[1], found[2]), normal[2], found[3])


@inlined
def _response(held: float, pull: float, law: Any, misfit: Any, slope: Any) -> Any:
    flux = plus(plus(NOTHING, law[DIFFUSIVITY] * held / law[DEPTH], misfit), law[DIFFUSIVITY] * (1 - held), slope)
    return plus(plus(NOTHING, -1.0, flux), -pull, misfit), plus(NOTHING, law[DEPTH] * (held > 0), flux)


@inlined
def wall_loads(law: Any, is_velocity: bool, normal: Any, found: Any, given: Any) -> Any:
    """The factors of v and of dv/dn. `found` is the quantity with its slopes.

    `given` is g, or the slope where no value is held. An outlet has its pressure in the last channel.
    """
    misfit, slope = plus(found[0], -1.0, given), along(normal, found)
    if not is_velocity:
        return _response(
            law[HELD_ALONG], law[PULL_ALONG], law, misfit, plus(slope, -1.0 * (law[HELD_ALONG] == 0), given)
        )
    across = quad(dot(normal, misfit), 0.0, 0.0, 0.0), quad(dot(normal, slope), 0.0, 0.0, 0.0)
    if law[HELD_ALONG] < law[HELD_ACROSS]:  # the fluid slips, against its shear stress
        slope = plus(slope, 1.0, quad(dot(normal, found[1]), dot(normal, found[2]), dot(normal, found[3]), 0.0))
    value, lean = _response(law[HELD_ALONG], law[PULL_ALONG], law, misfit, slope)
    value_across, lean_across = _response(law[HELD_ACROSS], law[PULL_ACROSS], law, across[0], across[1])
    push = misfit[PRESSURE] * is_outlet(law, True)
    value = plus(value, value_across[0] - dot(normal, value) + push, normal)
    lean = plus(lean, lean_across[0] - dot(normal, lean), normal)
    return quad(value[0], value[1], value[2], law[HELD_ACROSS] * across[0][0]), quad(lean[0], lean[1], lean[2], 0.0)


@entry
def add_hits(
    space: Space, boundary: Rule, normals: np.ndarray, laws: np.ndarray, is_velocity: bool, table: np.ndarray,
    given: np.ndarray, first: int, last: int, sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the moments of the walls in these pieces. The velocity's last channel gets its leak through them."""
    for piece in range(first, last):
        for i in range(boundary.starts[piece], boundary.starts[piece + 1]):
            weights = weights_at(space, piece, boundary.x[0, i], boundary.x[1, i], boundary.x[2, i])
            normal, area = load(normals, i), boundary.weight[i]
            value, lean = wall_loads(
                laws[i], is_velocity, normal, field_in(space, table, piece, weights), load(given, i)
            )
            spread(space, sums, piece - first, weights, plus(NOTHING, area, value))
            spread_slopes(space, sums, piece - first, weights, normal, plus(NOTHING, area, lean))


@entry
def missed_fluxes(
    space: Space, boundary: Rule, normals: np.ndarray, laws: np.ndarray, is_velocity: bool, table: np.ndarray,
    given: np.ndarray, missed: np.ndarray,
) -> None:  # fmt: skip
    """What the walls take from the fluid besides what its slopes carry there. With that, the totals balance."""
    for piece in range(len(space.pieces)):
        for i in range(boundary.starts[piece], boundary.starts[piece + 1]):
            weights = weights_at(space, piece, boundary.x[0, i], boundary.x[1, i], boundary.x[2, i])
            found, normal = field_in(space, table, piece, weights), load(normals, i)
            flux = plus(NOTHING, -1.0, wall_loads(laws[i], is_velocity, normal, found, load(given, i))[0])
            # Fluid that crosses a wall takes its misfit along, which the true flow leaves to the stress.
            crossing = is_velocity * dot(normal, load(given, i))
            flux = plus(flux, crossing, plus(found[0], -1.0, load(given, i)))
            spreading = is_velocity * (found[1][0] + found[2][1] + found[3][2])  # which the strain would count
            store(missed, i, plus(flux, laws[i, DIFFUSIVITY] * spreading, normal))


@entry
def _evaluate(space: Space, boundary: Rule, table: np.ndarray, values: np.ndarray) -> None:
    for piece in range(len(space.pieces)):
        for i in range(boundary.starts[piece], boundary.starts[piece + 1]):
            weights = weights_at(space, piece, boundary.x[0, i], boundary.x[1, i], boundary.x[2, i])
            store(values, i, field_in(space, table, piece, weights)[0])
