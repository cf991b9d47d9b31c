"""Two streams in a pipe that turns once in ten radii. No mesh follows its streamlines, and the answer is known."""

import math

import numpy as np

from bbmc_framework import Flow, Output, Probes, Scalar, ScalarBoundary, Scene, thread_count
from bbmc_plugins import Cylinder, Outlet, Rotating, Velocity

_LENGTH, _WAY, _OMEGA = 11.0, 10.0, 2 * math.pi / 10
_RINGS = 400


def scene(peclet: float, rtol: float) -> Scene:
    """The Peclet number is on the mean speed of 1 and the diameter of 2."""
    dye = {"start": ScalarBoundary("value", "where(y > 0, 1, 0)"), "wall": ScalarBoundary("insulated")}
    walls = {
        "start": Velocity([f"-{_OMEGA}*y", f"{_OMEGA}*x", "2*(1 - x*x - y*y)"]),
        "wall": Rotating(_OMEGA),
        "end": Outlet(f"{_OMEGA**2}*(x*x + y*y)/2"),
    }
    scalars = {"dye": Scalar(diffusivity=2 / peclet, boundaries=dye)}
    flow = Flow(domain=Cylinder([0, 0, 0], [0, 0, _LENGTH], 1), nu=0.5, boundaries=walls, scalars=scalars)
    output = Output(sections={"far": {"center": [0, 0, _WAY], "normal": [0, 0, 1]}})
    return Scene(flow, Probes(None, "steady"), {"rtol": rtol}, output=output)


def mixing(peclet: float) -> float:
    """Each wave round the axis is marched along it, on rings. Diffusion along the axis is left out."""
    from scipy.linalg import expm

    edges = np.linspace(0, 1, _RINGS + 1)
    r, inner = (edges[1:] + edges[:-1]) / 2, np.append(edges[:-1], 0) * _RINGS**2
    flow = 2 * (1 - r**2) * r
    spreading = np.diag(inner[1:-1], 1) + np.diag(inner[1:-1], -1) - np.diag(inner[1:] + inner[:-1])
    variance = 0.0
    for wave in range(1, 1000, 2):
        rates = (2 / peclet * (spreading - np.diag(wave**2 / r)) - np.diag(1j * wave * _OMEGA * r)) / flow[:, None]
        left = flow @ np.abs(expm(_WAY * rates).sum(axis=1)) ** 2 / flow.sum()
        variance += 8 / (math.pi * wave) ** 2 * left
        if left < 1e-3:
            break
    return 1 - math.sqrt(variance)


def warm_up() -> None:
    import netgen.occ  # noqa: F401
    import ngsolve

    ngsolve.ngsglobals.msg_level = 0
    ngsolve.SetNumThreads(thread_count())


def by_elements(peclet: float, size: float, order: int) -> list[float]:
    """The index from streamline-upwind elements in NGSolve, which are given the exact velocity."""
    import ngsolve as ng
    from netgen import occ

    shape = occ.Cylinder((0, 0, 0), occ.Z, r=1, h=_WAY)
    shape.faces.Min(occ.Z).name, shape.faces.Max(occ.Z).name = "start", "far"
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=size))
    mesh.Curve(order)
    space = ng.H1(mesh, order=order, dirichlet="start")
    (c, v), dye = space.TnT(), ng.GridFunction(space)
    u = ng.CF((-_OMEGA * ng.y, _OMEGA * ng.x, 2 * (1 - ng.x**2 - ng.y**2)))
    tau = ng.specialcf.mesh_size / (2 * order * ng.Norm(u))
    form = 2 / peclet * ng.grad(c) * ng.grad(v) + u * ng.grad(c) * (v + tau * u * ng.grad(v))
    dye.Set(ng.IfPos(ng.y, 1, 0), definedon=mesh.Boundaries("start"))
    with ng.TaskManager():
        matrix = ng.BilinearForm(form * ng.dx).Assemble().mat
        dye.vec.data -= matrix.Inverse(space.FreeDofs(), "umfpack") @ matrix * dye.vec
    flow, mean, square = (ng.Integrate(u[2] * dye**k, mesh, definedon=mesh.Boundaries("far")) for k in range(3))
    return [1 - math.sqrt(square / flow - (mean / flow) ** 2) / 0.5]
