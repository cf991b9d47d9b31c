"""Sections and drops, and the tables that totals take."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

from bbmc_framework import (
    Flow,
    InputError,
    Output,
    Scalar,
    ScalarBoundary,
    Snapshot,
    Total,
    hookimpl,
    load_scene,
    solve,
)
from bbmc_plugins import Ball, Box, Cylinder, Force, Mesh, NoSlip, Outlet, Periodic, PressureOpening
from bbmc_plugins.outputs.sections import Sections
from support import assert_covers

CUBE = Box([0, 0, 0], [1, 1, 1])


def walled(domain, **others):
    return Flow(domain=domain, nu=1.0, boundaries={"default": NoSlip()}, **others)


def snapshot_of(flow, size, velocity, scalar=None):
    """Exact fields, on cells of a size that is a number or a function of position."""
    return SimpleNamespace(
        flow=flow,
        has_pressure=False,
        mean_weights=partial(Snapshot.mean_weights, None),
        velocity=velocity,
        scalar=lambda name, x: scalar(x),
        cell_size=size if callable(size) else lambda x: np.full(x.shape[1], size),
    )


def section(center, normal):
    return Sections({"cut": {"center": center, "normal": normal}})


def integral(flow, center, normal, size, density=lambda x: np.ones(x.shape[1])):
    unit = np.divide(normal, np.linalg.norm(normal))
    snapshot = snapshot_of(flow, size, lambda x: np.outer(unit, density(x)))
    return section(center, normal).measure(snapshot)["flow_rates", "cut"]


@pytest.mark.parametrize("size", [0.16, 0.04, lambda x: np.where(x[0] > 0, 0.03, 0.12)])
def test_a_narrow_annulus_has_its_exact_flow(size):
    flow = walled(Cylinder([0, 0, 0], [0, 0, 1], 1).without(Cylinder([0, 0, -1], [0, 0, 2], 0.92), "core"))
    slope = (1 - 0.92**2) / np.log(1 / 0.92)

    def speed(x):
        radius = np.hypot(x[0], x[1])
        return (1 - radius**2 + slope * np.log(radius)) / 4

    exact = np.pi / 8 * (1 - 0.92**4 - slope * (1 - 0.92**2))
    assert integral(flow, [0.96, 0, 0.5], [0, 0, 1], size, speed) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("domain", "center", "normal", "area"),
    [
        (CUBE, [0.5, 0.5, 0.5], [1, 1, 1], 3 * np.sqrt(3) / 4),
        (CUBE, [0, 0.5, 0.5], [1, 0, 0], 1),
        (CUBE.without(Box([-1, 0.3, -1], [2, 0.301, 2])), [0.5, 0.1, 0.5], [1, 0, 0], 0.3),
        (CUBE.without(Box([-1, 0.3, -1], [2, 0.301, 0.9])), [0.5, 0.1, 0.5], [1, 0, 0], 1 - 0.0009),
        (CUBE.without(Box([-1, 0.002, -1], [2, 2, 2])), [0.5, 0.001, 0.5], [1, 0, 0], 0.002),
        (Ball([1e3, 0, 0], 1e-3), [1e3, 0, 6e-4], [0, 0, 1], np.pi * 8e-4**2),
        (Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.2)), [0.5, 0.1], [1, 0], 0.3),
    ],
)
def test_a_cut_has_the_area_of_the_connected_fluid(domain, center, normal, area):
    assert integral(walled(domain), center, normal, domain.length / 20) == pytest.approx(area, rel=2e-5)


def test_a_cut_of_a_mesh_has_the_area_of_its_polygon(tmp_path):
    trimesh.creation.annulus(0.9, 1, 1, sections=40).export(tmp_path / "ring.stl")
    area = 20 * np.sin(np.pi / 20) * (1 - 0.9**2) * np.hypot(1, 0.2)
    assert integral(walled(Mesh(tmp_path / "ring.stl")), [0, 0.95, 0], [0.2, 0, 1], 0.05) == pytest.approx(
        area, rel=2e-5
    )


@pytest.mark.parametrize(
    ("domain", "center", "normal", "area"),
    [
        (Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.2)), [0.5, 0.1], [1, 0], 0.6),
        (Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.2)), [2.5, 1], [1, 0], 0.6),
        (Box([0, 0], [1, 1]), [0.3, 0.1], [1, 2], np.sqrt(5)),
        (CUBE, [0.3, 0.1, 0.2], [1, 1, 1], np.sqrt(3)),
        (CUBE, [1, 0, 0], [1, 0, 0], 1),
        (Cylinder([0, 0, 0], [0, 0, 0.5], 1), [0, 0, 0.1], [1, 0, 1], np.pi * np.sqrt(2)),
    ],
)
def test_a_cut_wraps_round_periodic_faces(domain, center, normal, area):
    walls = {"wall": NoSlip()} if "wall" in domain.patches else {}
    flow = Flow(domain=domain, nu=1.0, boundaries=walls | {"default": Periodic()})
    assert integral(flow, center, normal, 0.2) == pytest.approx(area, rel=2e-5)


def test_a_cut_that_never_closes_is_refused():
    flow = Flow(domain=Box([0, 0], [1, 1]), nu=1.0, boundaries={"default": Periodic()})
    with pytest.raises(InputError, match="without closing"):
        integral(flow, [0.5, 0.5], [1, np.sqrt(2)], 0.2)


def test_a_rule_is_kept_until_the_cells_change():
    flow = walled(CUBE)
    placed = section([0.5, 0.5, 0.5], [1, 0, 0]).placed(flow)
    points = []
    for size in (0.2, 0.1, 0.2):
        placed.measure(snapshot_of(flow, size, lambda x: points.append(x) or x))
    assert points[2] is points[0]
    assert points[1].size > 2 * points[0].size


@pytest.mark.parametrize(
    ("net", "mean"), [(0, 0.5), (1e-9, 0.5), (-1e-3, 0.5), (0.1, 0.5 + 1 / 1.2), (1, 0.5 + 1 / 12)]
)
def test_a_scalar_is_weighted_by_the_area_where_no_net_flow_passes(net, mean):
    scalars = {"c": Scalar(diffusivity=1.0, boundaries={"default": ScalarBoundary("insulated")})}
    flow = walled(Box([0, 0], [1, 1]), scalars=scalars)
    snapshot = snapshot_of(flow, 0.1, lambda x: np.array([x[1] - 0.5 + net, 0 * x[1]]), lambda x: x[1])
    assert section([0.5, 0.5], [1, 0]).measure(snapshot)["mean_scalars", "c/cut"] == pytest.approx(mean)


def test_drops_along_a_channel():
    walls = {"xmin": PressureOpening(12), "xmax": Outlet(10), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=1.0, boundaries=walls)
    sections = {"early": {"center": [0.5, 0.5], "normal": [1, 0]}}
    output = Output(sections=sections, drops={"rest": ["early", "xmax"], "back": ["y*", "xmin"]})
    result = solve(flow, None, "steady", output=output, cell_size=0.1)
    assert_covers(result.totals["drops/rest"], 1.5, 0.02)
    assert_covers(result.totals["drops/back"], -1.0, 0.02)
    assert_covers(result.totals["flow_rates/early"], 1 / 12, 0.002)
    assert set(result.to_dict()["drops"]) == {"rest", "back"}


@pytest.mark.parametrize(
    ("pair", "words"), [('["xmin"]', "two patches or sections"), ('["xmin", "nowhere"]', "patch or section")]
)
def test_a_bad_drop_is_refused(bbmc, pair, words):
    assert bbmc("check", "cavity", output__drops__a=pair).is_refusal("drops.a", words)


class Droplets(Total):
    def __init__(self, count: float = 1.0):
        self.count = count

    def measure(self, snapshot):
        return self.count


def test_a_plugin_keeps_a_total_that_is_named_drops():
    plugin = SimpleNamespace(bbmc_outputs=hookimpl(lambda: {"drops": Droplets}))
    output = load_scene("cavity", {"output.drops": {"count": 3}}, plugins=[plugin]).output
    flow = walled(Box([0, 0], [1, 1]), sources=[Force([1, 0])])
    assert solve(flow, None, "steady", output=output, cell_size=0.25).totals["drops"].value == 3


PLANE = {"center": [0.5, 0.5], "normal": [1, 0]}


@pytest.mark.parametrize(
    ("table", "plain"),
    [
        ({"torques": {"patches": ["ymax"], "center": [0, "1/2"]}}, {"torques": ["ymax"], "center": [0, 0.5]}),
        *(
            ({name: {"patches": ["ymax"]}}, {name: ["ymax"]})
            for name in ("forces", "flow_rates", "fluxes", "pressures")
        ),
        ({"mean_velocity": {}}, {"mean_velocity": True}),
        ({"sections": {"planes": {"planes": PLANE}}}, {"sections": {"planes": PLANE}}),
    ],
)
def test_a_total_takes_a_table_of_its_arguments(table, plain):
    assert load_scene("cavity", {"output": table}).output == load_scene("cavity", {"output": plain}).output
