"""The moments of a region up to the second, and moving a few points until they share them.

Moments are the integrals of 1, x, y, z, xx, yy, zz, xy, xz and yz. A matrix is a tuple of its rows.
"""

from typing import Any

from ..fields.jit import inlined, inner
from .polygons import along, cross, dot, minus, put, row, scaled

MOMENTS = 10
WEIGHT = 3  # the column that follows a point's coordinates
SPREADINGS = 4  # which take the variance of a whole cell's octants from 3/4 of its own to within 1e-11


@inlined
def powers(x: float) -> Any:
    return 1.0, x, x * x


@inlined
def add_product(moments: Any, weight: float, x: Any, y: Any, z: Any) -> None:
    """Add the moments of a region that is a product of three, each given by its integrals of 1, t and t^2."""
    x = scaled(weight, x)
    moments[0] += x[0] * y[0] * z[0]
    moments[1] += x[1] * y[0] * z[0]
    moments[2] += x[0] * y[1] * z[0]
    moments[3] += x[0] * y[0] * z[1]
    moments[4] += x[2] * y[0] * z[0]
    moments[5] += x[0] * y[2] * z[0]
    moments[6] += x[0] * y[0] * z[2]
    moments[7] += x[1] * y[1] * z[0]
    moments[8] += x[1] * y[0] * z[1]
    moments[9] += x[0] * y[1] * z[1]


@inner
def mean_and_covariance(moments: Any) -> Any:
    share = 1 / moments[0]
    mean = share * moments[1], share * moments[2], share * moments[3]
    first = along(scaled(-mean[0], mean), share, (moments[4], moments[7], moments[8]))
    second = along(scaled(-mean[1], mean), share, (moments[7], moments[5], moments[9]))
    third = along(scaled(-mean[2], mean), share, (moments[8], moments[9], moments[6]))
    return mean, (first, second, third)


@inlined
def applied(matrix: Any, vector: Any) -> Any:
    return dot(matrix[0], vector), dot(matrix[1], vector), dot(matrix[2], vector)


@inlined
def plus_square(matrix: Any, factor: float, vector: Any) -> Any:
    return (
        along(matrix[0], factor * vector[0], vector),
        along(matrix[1], factor * vector[1], vector),
        along(matrix[2], factor * vector[2], vector),
    )


@inner
def inverse(symmetric: Any) -> Any:
    a, b, c = symmetric
    share = 1 / dot(a, cross(b, c))
    return scaled(share, cross(b, c)), scaled(share, cross(c, a)), scaled(share, cross(a, b))


@inner
def spread(points: Any, count: int, mean: Any, covariance: Any, precision: Any, target: Any) -> None:
    """Move weighted points to a `mean`, and one Newton-Schulz step from their covariance K to the wanted one C.

        x <- x + (C - K) C^-1 x / 2,   about the mean

    `precision` is C^-1 in the directions in which the points may spread. No step stretches by more than half.
    """
    total, centre = 0.0, (0.0, 0.0, 0.0)
    for point in range(count):
        total += points[point, WEIGHT]
        centre = along(centre, points[point, WEIGHT], row(points, point))
    centre = scaled(1 / total, centre)
    missing = covariance
    for point in range(count):
        missing = plus_square(missing, -points[point, WEIGHT] / total, minus(row(points, point), centre))
    for point in range(count):
        offset = minus(row(points, point), centre)
        put(target, point, along(along(mean, 1.0, offset), 0.5, applied(missing, applied(precision, offset))))
        target[point, WEIGHT] = points[point, WEIGHT]
