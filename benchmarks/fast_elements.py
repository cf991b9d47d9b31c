"""The flows of `fast_flows` in NGSolve: Taylor-Hood elements on curved meshes, by Newton's method."""

from typing import Any

import numpy as np

from bbmc_framework import thread_count


def warm_up() -> None:
    import netgen.occ  # noqa: F401
    import ngsolve

    ngsolve.ngsglobals.msg_level = 0
    ngsolve.SetNumThreads(thread_count())


def _solved(shape: Any, size: float, order: int, inflow: Any, viscosities: list[float], **meshing: Any) -> Any:
    """Each of the `viscosities` leads to the next. Returns the mesh, the state and its residual."""
    import ngsolve as ng
    from netgen.occ import OCCGeometry

    mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=size, **meshing))
    mesh.Curve(order)
    space = ng.VectorH1(mesh, order=order, dirichlet="wall|inlet|body") * ng.H1(mesh, order=order - 1)
    ((u, p), (v, q)), state, nu = space.TnT(), ng.GridFunction(space), ng.Parameter(1.0)
    velocity = state.components[0]
    velocity.Set(ng.CF((inflow, 0, 0)), definedon=mesh.Boundaries("inlet"))
    stokes = nu * ng.InnerProduct(ng.grad(u), ng.grad(v)) - ng.div(u) * q - ng.div(v) * p - 1e-12 * p * q
    jacobian = ng.BilinearForm((stokes + (ng.grad(u) * velocity + ng.grad(velocity) * u) * v) * ng.dx)
    equation = ng.BilinearForm((stokes + ng.grad(u) * u * v) * ng.dx, nonassemble=True)
    for each in viscosities:
        nu.Set(each)
        inverse = None
        for _ in range(10):
            residual, matrix = (equation.mat * state.vec).Evaluate(), jacobian.Assemble().mat
            # One factorisation serves as the preconditioner of the steps that follow it.
            inverse = inverse or matrix.Inverse(space.FreeDofs(), "umfpack")
            change = ng.solvers.GMRes(matrix, residual, pre=inverse, reltol=0.02, maxsteps=60, printrates=False)
            state.vec.data -= change
            if change.Norm() < (2e-3 if each == viscosities[-1] else 0.05) * state.vec.Norm():
                break
    return mesh, state, (equation.mat * state.vec).Evaluate()


def _named(shape: Any) -> Any:
    from netgen.occ import X

    shape.faces.name = "wall"
    shape.faces.Min(X).name, shape.faces.Max(X).name = "inlet", "outlet"
    return shape


def cylinder(size: float, order: int) -> list[float]:
    import ngsolve as ng
    from netgen.occ import Box, Cylinder, Z

    body = Cylinder((0.5, 0.2, -0.1), Z, r=0.05, h=0.61)
    body.faces.name = "body"
    inflow = 16 * 0.45 * ng.y * ng.z * (0.41 - ng.y) * (0.41 - ng.z) / 0.41**4
    with ng.TaskManager():
        shape = _named(Box((0, 0, 0), (2.5, 0.41, 0.41))) - body
        mesh, state, residual = _solved(shape, size, order, inflow, [1e-3], curvaturesafety=0.2 / size, grading=0.5)
        test = ng.GridFunction(state.space)
        test.components[0].Set(ng.CF((1, 0, 0)), definedon=mesh.Boundaries("body"))
        return [-ng.InnerProduct(residual, test.vec) / (0.2**2 * 0.1 * 0.41 / 2)]


def nozzle(size: float, order: int) -> list[float]:
    import ngsolve as ng
    from netgen.occ import Axis, WorkPlane, X

    outline = WorkPlane().MoveTo(-110, 0)
    for corner in ((120, 0), (120, 6), (0, 6), (0, 2), (-40, 2), (-62.685, 6), (-110, 6)):
        outline = outline.LineTo(*corner)
    inflow = 2 * 5206.24 / (36 * np.pi) * (1 - (ng.y**2 + ng.z**2) / 36)
    with ng.TaskManager():
        shape = _named(outline.Close().Face().Revolve(Axis((0, 0, 0), X), 360))
        mesh, state, _ = _solved(shape, size, order, inflow, [3.3144 * each for each in (16, 8, 4, 2.5, 1.6, 1.25, 1)])
        return [state.components[0](mesh(x, 0, 0))[0] for x in (-88, -48, -20, 0, 32, 80)]
