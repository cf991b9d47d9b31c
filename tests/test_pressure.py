import meshio
import numpy as np
import pytest

from bbmc_framework import Flow, Fluid, InputError, Output, Site, load_scene, run, solve
from bbmc_plugins import Ball, Box, Cylinder, Force, Inlet, Mesh, NoSlip, Outlet, Periodic, PressureFile, Symmetry
from support import DATA, ROOT, assert_covers, needs_data


def test_cavity_matches_botella_and_peyret():
    result = run(load_scene("cavity", {"probes.points": [[0.5, 0.4581], [0.8104, 0.5]], "solver.tolerance": 0.005}))
    assert_covers(result.velocity.map(np.diag), [-0.2140424, -0.2538030], 0.005)


def test_channel_from_a_flow_rate_with_half_of_it_mirrored():
    walls = {"xmin": Inlet(2 / 3), "xmax": Outlet(pressure=5), "ymin": Symmetry(), "ymax": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=0.1, rho=3, boundaries=walls)
    output = Output(forces=["ymax"], flow_rates=["xm*", "xmax"], shear=True, vorticity=True, gradient=True)
    result = solve(flow, [[0.5, 0.6], [1.9, 0.9]], "steady", output=output)
    assert_covers(result.velocity, [[0.64, 0], [0.19, 0]], 0.01)
    assert_covers(result.pressure, [5.9, 5.06], 0.06)
    assert_covers(result.estimates["vorticity"], [1.2, 1.8], 0.1)
    assert result.estimates["gradient"].value[0] == pytest.approx(np.array([[0, -1.2], [0, 0]]), abs=0.03)
    assert result.estimates["shear"].value[1] == pytest.approx([0.6, 0], abs=0.02)
    assert_covers(result.group("forces")["ymax"], [[1.2, 11.2]], 0.1)
    assert result.group("flow_rates")["xmax"].value == pytest.approx(2 / 3, rel=0.005)
    assert result.stats["mass_imbalance"] < 0.002


def test_outlet_pressures_drive_a_flow():
    walls = {"xmin": Outlet(pressure=0.8), "xmax": Outlet(), "default": NoSlip()}
    result = solve(Flow(domain=Box([0, 0], [1, 1]), nu=0.1, boundaries=walls), [[0.5, 0.5]], "steady", rtol=0.02)
    assert_covers(result.velocity, [[1, 0]], 0.03)


def test_flow_rate_that_varies_in_time_accelerates_a_plug():
    walls = {"xmin": Inlet("t**2", "uniform"), "xmax": Outlet(), "default": Symmetry()}
    result = solve(Flow(domain=Box([0, 0], [2, 1]), nu=0.1, boundaries=walls), [[0.5, 0.5]], [0.5, 1.0])
    assert_covers(result.velocity, [[0.25, 0], [1, 0]], 0.011)
    assert_covers(result.pressure, [1.5, 3], 0.1)


def test_periodic_vortices_decay_with_their_own_pressure():
    exact = ["0.5 + sin(x - t/2)*cos(y)*exp(-0.2*t)", "-cos(x - t/2)*sin(y)*exp(-0.2*t)"]
    flow = Flow(domain=Box([0, 0], [2 * np.pi] * 2), nu=0.1, boundaries={"default": Periodic()}, initial=exact)
    result = solve(flow, [[0.1, 1.0], [6.2, 0.1]], [2.0], exact=exact)
    assert_covers(result.velocity, result.exact, 0.012)
    assert_covers(result.pressure, np.exp(-0.8) * np.cos(2 * (result.positions - [1, 0])).sum(axis=1) / 4, 0.03)


def test_torque_on_a_turning_cylinder():
    result = run(load_scene("couette_steady", {"fluid.nu": 0.2, "solver.rtol": 0.02}))
    assert_covers(result.velocity, result.exact, 0.02)
    assert_covers(result.totals["torques/inner"], -4 * np.pi * 0.2 * 4 / 3, 0.2)


def test_a_fluid_at_rest_buoys_an_obstacle():
    domain = Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.25), "disc")
    flow = Flow(domain=domain, nu=0.1, rho=2, boundaries={"default": NoSlip()}, sources=[Force([0, -10])])
    result = solve(flow, [[0.1, 0.5]], "steady", output=Output(forces=["disc"]), tolerance=0.01)
    assert np.abs(result.velocity.value).max() < 0.01
    assert result.totals["forces/disc"].value[0] == pytest.approx([0, 20 * np.pi / 16], abs=0.05)


@pytest.mark.parametrize(
    "make", [lambda: (Cylinder([0, 0, 0], [2, 0, 0], 0.5), 1), lambda: (Mesh(ROOT / "scenes/meshes/pipe.obj"), 0)]
)
def test_developed_inlet_of_a_pipe_is_a_paraboloid(make):
    (domain, patch), y = make(), np.linspace(-0.5, 0.5, 21)
    placed = Inlet(np.pi / 8).placed(Site(domain, (patch,), [NoSlip()] * 3))
    assert placed.velocity(np.array([0 * y, 0.6 * y, 0.8 * y]), 0.0, Fluid(1))[0] == pytest.approx(
        1 - 4 * y**2, abs=0.004
    )


def kovasznay_export(path, on_cells=False, factor=1.0, reach=1.0):
    x, y = np.meshgrid(np.linspace(-0.25, reach, 41), np.linspace(-0.5, 0.5, 31), indexing="ij")
    points, index = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), np.arange(x.size).reshape(x.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    p = (
        -factor
        * np.exp(2 * (20 - np.hypot(20, 2 * np.pi)) * (points[quads].mean(axis=1) if on_cells else points)[:, 0])
        / 2
    )
    if path.suffix == ".csv":
        np.savetxt(
            path,
            np.column_stack([index.ravel(), points[:, :2], p]),
            delimiter=", ",
            header="nodenumber, x-coordinate, y-coordinate, p",
            comments="",
        )
    else:
        meshio.write(
            path,
            meshio.Mesh(
                points, [("quad", quads)], **({"cell_data": {"p": [p]}} if on_cells else {"point_data": {"p": p}})
            ),
        )
    return {"type": "file", "file": str(path)}


@pytest.mark.parametrize(
    ("file", "on_cells", "kinematic"), [("a.vtu", False, False), ("a.vtk", True, True), ("a.csv", False, False)]
)
def test_imported_pressure_drives_the_flow(tmp_path, file, on_cells, kinematic):
    pressure = kovasznay_export(tmp_path / file, on_cells, 1 if kinematic else 1000) | {"kinematic": kinematic}
    result = run(load_scene("kovasznay", {"pressure": pressure, "fluid.rho": 1000, "solver.tolerance": 0.02}))
    assert_covers(result.velocity, result.exact, 0.02)


def test_imported_pressure_must_cover_the_fluid_and_have_the_field(tmp_path):
    with pytest.raises(InputError, match="does not cover"):
        run(load_scene("kovasznay", {"pressure": kovasznay_export(tmp_path / "a.vtu", reach=0.9)}))
    with pytest.raises(InputError, match="the file has 'p'"):
        load_scene("kovasznay", {"pressure": kovasznay_export(tmp_path / "a.vtu") | {"name": "q"}})


@needs_data
def test_real_exports():
    comsol = PressureFile(DATA / "fields/comsol_lid_driven_a4.dat").placed(Box([0, 0], [1, 1]))
    assert comsol.pressure(np.array([[0.5], [0.5]]), 0, Fluid(1)) == pytest.approx(-0.02762, abs=1e-4)
    channel = Box([0, 0], [2.2, 0.41]).without(Ball([0.2, 0.2], 0.05))
    front, back = (
        PressureFile(DATA / "fields/dumux_dfg_2d1_re20.vtu")
        .placed(channel)
        .pressure(np.array([[0.15, 0.25], [0.2, 0.2]]), 0, Fluid(1))
    )
    assert front - back == pytest.approx(0.118021, abs=1e-4)


def test_solved_field_can_be_evaluated_anywhere():
    result = run(load_scene("cavity", {"solver.cell_size": 0.1}))
    field, probed = result.solved_field, result.pressure.value
    assert field.pressure(result.positions.T) == pytest.approx(probed, abs=1e-6)
    assert np.transpose(field.velocity(result.positions[1:].T)) == pytest.approx(result.velocity.value[1:])


def test_a_periodic_patch_may_overlap_the_edge_of_a_wall():
    domain = Box([0, 0], [1, 1]).with_patch("ends", "abs(x - 0.5) > 0.499999")
    walls = {"ends": Periodic(), "default": NoSlip()}
    flow = Flow(domain=domain, nu=1.0, boundaries=walls, sources=[Force([8, 0])])
    assert_covers(solve(flow, [[0.01, 0.5]], "steady").velocity, [[1, 0]], 0.01)


def test_cells_are_thinner_at_walls_with_thin_boundary_layers():
    def sizes(nu):
        walls = {"xmin": Inlet(1, "uniform"), "xmax": Outlet(), "default": NoSlip()}
        flow = Flow(domain=Box([0, 0], [1, 1]), nu=nu, boundaries=walls)
        result = solve(flow, [[0.5, 0.5]], [4.0 if nu < 0.01 else 0.3], cell_size=0.08, replicas=4)
        return [1 / row[np.isfinite(row)] for row in result.arrays["field_cells"][:, :, 1]]

    (along, across), (_, viscous) = sizes(1e-3), sizes(0.1)
    assert max(across[0], across[-1]) < 0.7 * across.max()
    assert along == pytest.approx(along[0])
    assert viscous == pytest.approx(viscous[0])


@pytest.mark.parametrize("seed", [0, 1])
def test_the_flow_rate_of_an_outlet_covers_the_mass_lost_at_a_singular_corner(seed):
    walls = {"xmin": Inlet(1, "uniform"), "xmax": Outlet(), "default": NoSlip()}
    flow, output = Flow(domain=Box([0, 0], [1.5, 1]), nu=0.15, boundaries=walls), Output(flow_rates=["xmax"])
    result = solve(flow, [[1, 0.5]], "steady", output=output, cell_size=0.06, seed=seed)
    rate = result.totals["flow_rates/xmax"]
    assert abs(rate.value - 1) <= rate.error < 2e-3
