"""The same flows in NGSolve and scikit-fem. Each function meshes, solves, and returns velocities at the probes."""

from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import thread_count


def _tasks() -> Any:
    """NGSolve would start a thread for every core, and they spin if the process may use fewer."""
    import ngsolve

    ngsolve.SetNumThreads(thread_count())
    return ngsolve.TaskManager()


def _meshed(surface: Path, size: float, order: int) -> Any:
    import ngsolve
    from netgen.stl import STLGeometry

    ngsolve.ngsglobals.msg_level = 0
    # Netgen's own refinement of the surface costs time, and is not needed for 1 %.
    plain = dict.fromkeys(["surfcurvfac", "chartdistfac", "edgeanglefac", "surfmeshcurvfac", "linelengthfac"], 0)
    geometry = STLGeometry(str(surface))
    mesh = ngsolve.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=1.0, closeedgefac=None, **plain))
    mesh.Curve(order)
    return mesh


def beltrami(surface: Path, probes: np.ndarray, time: float, size: float, order: int, steps: int) -> np.ndarray:
    """scenes/beltrami_bend.toml, with implicit diffusion and explicit advection."""
    import ngsolve as ng

    with _tasks():
        mesh, clock, dt = _meshed(surface, size, order), ng.Parameter(0), time / steps
        x, y, z = 1.2 * ng.x, 1.2 * ng.y, 1.2 * ng.z
        shape = (
            0.9 * ng.sin(z) + 0.5 * ng.cos(y),
            0.7 * ng.sin(x) + 0.9 * ng.cos(z),
            0.5 * ng.sin(y) + 0.7 * ng.cos(x),
        )
        given = ng.exp(-0.144 * clock) * ng.CF(shape)
        push = ng.CF(tuple((given * given / 2).Diff(axis) for axis in (ng.x, ng.y, ng.z))).Compile()
        space = ng.VectorH1(mesh, order=order, dirichlet=".*")
        (u, v), now, following = space.TnT(), ng.GridFunction(space), ng.GridFunction(space)
        matrix = (
            ng.BilinearForm((u * v + dt * 0.1 * ng.InnerProduct(ng.grad(u), ng.grad(v))) * ng.dx, symmetric=True)
            .Assemble()
            .mat
        )
        inverse = matrix.Inverse(space.FreeDofs(), "sparsecholesky")
        loads = ng.LinearForm((now + dt * (push - ng.grad(now) * now)) * v * ng.dx)
        now.Set(given)
        for step in range(steps):
            loads.Assemble()
            clock.Set((step + 1) * dt)
            following.Set(given, ng.BND)
            now.vec.data = following.vec + inverse * (loads.vec - matrix * following.vec)
        return np.array([now(mesh(*point)) for point in probes])


def vessel(surface: Path, probes: np.ndarray, size: float, order: int) -> np.ndarray:
    """scenes/vessel.toml, by Taylor-Hood elements and Newton's method."""
    import ngsolve as ng

    with _tasks():
        mesh = _meshed(surface, size, order)
        faces = [ng.Integrate(each, mesh, ng.BND, region_wise=True) for each in (ng.CF(1), ng.x, ng.y)]
        for index, (area, x, y) in enumerate(zip(*faces, strict=True)):
            name = "inlet" if x / area < -1.99 else "outlet" if np.hypot(x, y) / area > 2.95 else "wall"
            mesh.ngmesh.SetBCName(index, name)
        mesh = ng.Mesh(mesh.ngmesh)
        mesh.Curve(order)
        space = ng.VectorH1(mesh, order=order, dirichlet="wall|inlet") * ng.H1(mesh, order=order - 1)
        ((u, p), (v, q)), state = space.TnT(), ng.GridFunction(space)
        velocity = state.components[0]
        velocity.Set(ng.CF((1 - 4 * (ng.y**2 + ng.z**2), 0, 0)), definedon=mesh.Boundaries("inlet"))
        state.vec.data *= np.pi / 4 / ng.Integrate(velocity[0], mesh.Boundaries("inlet"))
        stokes = 0.02 * ng.InnerProduct(ng.grad(u), ng.grad(v)) - ng.div(u) * q - ng.div(v) * p - 1e-9 * p * q
        jacobian = ng.BilinearForm((stokes + (ng.grad(u) * velocity + ng.grad(velocity) * u) * v) * ng.dx)
        equation = ng.BilinearForm((stokes + ng.grad(u) * u * v) * ng.dx, nonassemble=True)
        # The Stokes matrix is symmetric, so one cheap factorisation preconditions every Newton step.
        inverse = (
            ng.BilinearForm(stokes * ng.dx, symmetric=True).Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky")
        )
        state.vec.data -= inverse * (equation.mat * state.vec)
        for _ in range(10):
            residual = (equation.mat * state.vec).Evaluate()
            change = ng.solvers.GMRes(
                jacobian.Assemble().mat, residual, pre=inverse, reltol=0.03, maxsteps=100, printrates=False
            )
            state.vec.data -= change
            if change.Norm() < 3e-3 * state.vec.Norm():
                break
        return np.array([velocity(mesh(*point)) for point in probes])


def cavity(probes: np.ndarray, cells: int) -> np.ndarray:
    """The lid-driven cavity at Re 100, by Taylor-Hood elements, graded to the walls, and Newton's method."""
    import skfem
    from skfem.helpers import ddot, div, dot, grad, mul

    edges = (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(edges, edges), skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    viscous = skfem.BilinearForm(lambda u, v, w: 0.01 * ddot(grad(u), grad(v))).assemble(basis)
    divergence = skfem.BilinearForm(lambda u, q, w: -div(u) * q).assemble(
        basis, basis.with_element(skfem.ElementQuad1())
    )
    advection = skfem.BilinearForm(lambda u, v, w: dot(mul(grad(u), w.a) + mul(grad(w.a), u), v))
    state, held = np.zeros(basis.N + divergence.shape[0]), np.append(basis.get_dofs().all(), basis.N)
    lid = basis.get_dofs(lambda x: x[1] > 1 - 1e-12).all("u^1")
    state[lid[np.abs(basis.doflocs[0, lid] - 0.5) < 0.5 - 1e-12]] = 1
    for _ in range(4):
        linearised = advection.assemble(basis, a=basis.interpolate(state[: basis.N]))
        loads = np.append(linearised @ state[: basis.N] / 2, np.zeros(divergence.shape[0]))
        system = skfem.bmat([[viscous + linearised, divergence.T], [divergence, None]], "csr")
        state = skfem.solve(*skfem.condense(system, loads, x=state, D=held))
    return np.column_stack([part.probes(probes.T) @ values for values, part in basis.split(state[: basis.N])])
