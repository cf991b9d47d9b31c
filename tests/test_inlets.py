"""Inlets against closed forms, series and quadratures."""

import pickle

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson, solve_bvp
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import i0e, i1e

from bbmc_framework import Flow, InputError, Scalar, ScalarBoundary, Site
from bbmc_framework.model.formulas import Formulas
from bbmc_plugins import (
    Ball,
    Box,
    CarreauYasuda,
    Cylinder,
    Force,
    Inlet,
    Mesh,
    NoSlip,
    Outlet,
    Periodic,
    Polygon,
    Porous,
    PowerLaw,
    RotatingFrame,
    Slip,
    Symmetry,
    ViscosityExpression,
)

CHANNEL = Box([0, -1], [4, 1])
PIPE = Cylinder([0, 0, 0], [3, 0, 0], 1)
Y = np.linspace(-0.999, 0.999, 201)
ACROSS_CHANNEL = np.column_stack([0 * Y, Y])
ACROSS_PIPE = np.column_stack([0 * Y, 0.6 * Y, 0.8 * Y])
THINNING = PowerLaw(1.0, 0.5, nu_max=1e6)


class Placed:
    """An inlet as the solvers get it."""

    def __init__(self, domain, inlet, patch="xmin", walls=None, nu=1.0, **physics):
        boundaries = {patch: inlet, "default": NoSlip()} | (walls or {})
        formulas = Formulas(Flow(domain=domain, nu=nu, boundaries=boundaries, **physics))
        self.error = formulas.wall_error
        self.fluid = formulas.fluid
        self.condition = formulas.placed_condition(inlet)

    def velocity(self, points, time=0.0):
        return np.transpose(self.condition.velocity(np.transpose(points).astype(float), time, self.fluid))

    def assert_gives(self, points, speeds, inward=None, time=0.0, most_error=2.5e-4):
        """The reported error covers the mean error. It is below `most_error`, as the error at each point is."""
        inward = np.eye(np.shape(points)[1])[0] if inward is None else inward
        misfit = np.linalg.norm(self.velocity(points, time) - np.outer(speeds, inward), axis=1)
        assert misfit.mean() / np.abs(speeds).mean() <= self.error < most_error
        assert misfit.max() / np.abs(speeds).max() < most_error


def rectangle_series(y, z, a, b):
    """The profile of mean 1 in |y| < a, |z| < b."""
    k = np.arange(1, 400, 2)[:, None] * np.pi / (2 * b)
    decay = np.exp(k * (abs(y) - a)) * (1 + np.exp(-2 * k * abs(y))) / (1 + np.exp(-2 * k * a))
    speed = (b * b - z * z) / 2 - (2 * np.sin(k * b) / (b * k**3) * decay * np.cos(k * z)).sum(axis=0)
    return speed / (b * b / 3 - (2 * np.tanh(k * a) / (a * b * b * k**5)).sum())


def prism(corners, length=2.0, moved=lambda points: points):
    """A duct along x whose section is seen whole from its first corner."""
    count = len(corners)
    vertices = np.array([[x, *corner] for x in (0, length) for corner in corners], float)
    cap = np.array([[0, k, k + 1] for k in range(1, count - 1)])
    sides = [[k, (k + 1) % count, k + count] for k in range(count)]
    sides += [[(k + 1) % count, (k + 1) % count + count, k + count] for k in range(count)]
    names = ["xmin"] * len(cap) + ["wall"] * (len(cap) + len(sides))
    return Mesh.from_arrays(moved(vertices), np.vstack([cap, cap + count, sides]), names)


def by_quadrature(viscosity, mean_speed, dimension):
    """The profile at Y in a channel or a pipe, in which the stress rises in proportion to the radius."""
    radii = np.linspace(0, 1, 2001)
    rates = np.append(0, np.geomspace(1e-9, 1e9, 40_001))

    def profile(log_stress):
        shear_rate = np.interp(np.exp(log_stress) * radii, viscosity(rates) * rates, rates)
        rise = cumulative_simpson(shear_rate, x=radii, initial=0)
        return rise[-1] - rise

    def excess(log_stress):
        return (dimension - 1) * simpson(profile(log_stress) * radii ** (dimension - 2), x=radii) - mean_speed

    return np.interp(abs(Y), radii, profile(brentq(excess, -20, 15)))


def test_a_site_is_still_three_items():
    site = Site(CHANNEL, (0,), [NoSlip()] * 4, "the flow")
    assert site == Site(*site) == (CHANNEL, (0,), [NoSlip()] * 4)
    assert Site(*site).flow is None
    assert pickle.loads(pickle.dumps(site)).flow == "the flow"


@pytest.mark.parametrize("inlet", [Inlet(speed=1), Inlet(np.pi)])
def test_a_pipe_has_a_paraboloid(inlet):
    Placed(PIPE, inlet, "start").assert_gives(ACROSS_PIPE, 2 * (1 - Y**2))


@pytest.mark.parametrize("width", [1, 2, 20])
def test_a_rectangle_has_its_series(width):
    y, z = np.random.default_rng(0).uniform(-1, 1, (2, 2000)) * [[width], [1]]
    placed = Placed(Box([0, -width, -1], [50, width, 1]), Inlet(4 * width))
    placed.assert_gives(np.column_stack([0 * y, y, z]), rectangle_series(y, z, width, 1))


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-5, 0.3), (1e3, -2e4)])
def test_a_triangle_has_its_cubic_in_any_units_and_place(scale, shift):
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7] if shift else [0, 0, 0]).as_matrix()
    corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    barycentric = np.random.default_rng(0).dirichlet([1, 1, 1], 2000)

    def moved(points):
        return scale * points @ turn.T + shift

    placed = Placed(prism(corners, moved=moved), Inlet(scale**2 * np.sqrt(3) / 4))
    points = moved(np.insert(barycentric @ corners, 0, 0, axis=1))
    placed.assert_gives(points, 60 * barycentric.prod(axis=1), turn[:, 0])


@pytest.mark.parametrize(
    "corners", [[[0, 0], [1, 0], [1, 0.1]], [[0, 0], [1, 0.02], [1, 1], [-1, 1], [-1, -1], [1, -0.1]]]
)
def test_the_area_includes_sharp_tips_and_notches(corners):
    y, z = np.transpose(corners)
    area = (y @ np.roll(z, -1) - z @ np.roll(y, -1)) / 2
    Placed(prism(corners), Inlet(area, "uniform")).assert_gives([[0, 0.9, 0.05]], [1], most_error=2e-5)


def test_the_error_holds_the_tip_of_a_needle_that_is_too_thin_to_trace():
    needle = prism([[0, 0], [1, 0.2], [1, 0.203]])
    Placed(needle, Inlet(0.0015, "uniform")).assert_gives([[0, 0.9, 0.181]], [1], most_error=1e-2)


def test_an_annulus_has_its_logarithm():
    radii = np.linspace(0.5, 1, 101)
    profile = 1 - radii**2 + 0.75 * np.log(radii) / np.log(2)
    placed = Placed(PIPE.without(Cylinder([-1, 0, 0], [4, 0, 0], 0.5)), Inlet(1), "start")
    placed.assert_gives(np.outer(radii, [0, 0.6, 0.8]), profile / simpson(2 * np.pi * radii * profile, x=radii))


def test_a_power_law_is_developed_for_itself():
    Placed(CHANNEL, Inlet(2), viscosity=THINNING).assert_gives(ACROSS_CHANNEL, 4 / 3 * (1 - abs(Y) ** 3))
    Placed(PIPE, Inlet(speed=1), "start", viscosity=THINNING).assert_gives(ACROSS_PIPE, 5 / 3 * (1 - abs(Y) ** 3))


@pytest.mark.parametrize("n", [0.2, 2])
def test_strong_thinning_and_thickening_converge(n):
    placed = Placed(CHANNEL, Inlet(speed=-3), viscosity=PowerLaw(1.0, n, 1e-9, 1e9))
    placed.assert_gives(ACROSS_CHANNEL, -3 * (2 * n + 1) / (n + 1) * (1 - abs(Y) ** (1 + 1 / n)))


def test_the_shape_of_blood_follows_its_flow_rate():
    law = CarreauYasuda(0.533, 3.313, 2, 0.3568)
    placed = Placed(CHANNEL, Inlet(speed="20*sin(t)"), nu=0.0329, viscosity=law)
    for time in (1e-4, 0.003, 0.02, 0.3, 1.5, 4.0):
        speed = 20 * np.sin(time)
        profile = by_quadrature(lambda rate: 0.0329 + 0.5001 * (1 + (3.313 * rate) ** 2) ** -0.3216, abs(speed), 2)
        placed.assert_gives(ACROSS_CHANNEL, np.sign(speed) * profile, time=time)


def test_a_fluid_with_a_yield_stress_has_a_plug():
    law = ViscosityExpression("1 + 5/(shear_rate + 1e-3)")
    profile = by_quadrature(lambda rate: 1 + 5 / (rate + 1e-3), 0.5, 2)
    Placed(CHANNEL, Inlet(speed=0.5), viscosity=law).assert_gives(ACROSS_CHANNEL, profile)


def test_forchheimers_drag_is_followed_along_a_ramp():
    placed = Placed(CHANNEL, Inlet(speed=lambda x, t: interp1d([0, 50], [0, 50])(t)), sources=[Porous(0.25, 0.5)])
    for speed in (0.01, 3.0, 40.0):
        solution = solve_bvp(
            lambda y, w, gradient: [w[1], 4 * w[0] + abs(w[0]) * w[0] - gradient[0], w[0]],
            lambda middle, wall, gradient, mean=speed: [middle[1], middle[2], wall[0], wall[2] - mean],
            np.linspace(0, 1, 50),
            np.full((3, 50), speed),
            [speed],
            tol=1e-7,
        )
        placed.assert_gives(ACROSS_CHANNEL, solution.sol(abs(Y))[0], time=speed)


@pytest.mark.parametrize("thickness", [0.2, 1e-3])
def test_a_porous_channel_has_brinkmans_layers(thickness):
    layers = np.exp((Y - 1) / thickness) + np.exp(-(Y + 1) / thickness)
    profile = (1 - layers / (1 + np.exp(-2 / thickness))) / (1 - thickness * np.tanh(1 / thickness))
    placed = Placed(CHANNEL, Inlet(speed=1), sources=[Porous(f"where(x > 0, {thickness**2}, inf)")])
    assert np.abs(placed.velocity(ACROSS_CHANNEL)[:, 0] - profile).mean() < placed.error < 2e-4


def test_a_porous_pipe_has_its_bessel_function():
    profile = (1 - i0e(5 * Y) / i0e(5) * np.exp(5 * abs(Y) - 5)) / (1 - 0.4 * i1e(5) / i0e(5))
    Placed(PIPE, Inlet(speed=1), "start", sources=[Porous(0.04)]).assert_gives(ACROSS_PIPE, profile)


def test_forces_that_do_not_drag_leave_the_parabola():
    heat = {"T": Scalar(diffusivity=1.0, boundaries={"default": ScalarBoundary("insulated")})}
    placed = Placed(CHANNEL, Inlet(speed="1 + t"), sources=[RotatingFrame(3), Force(["y*t", "T"])], scalars=heat)
    placed.assert_gives(ACROSS_CHANNEL, 1.5 * (1 - Y**2))


def test_the_fluid_slips_on_the_rim():
    Placed(PIPE, Inlet(speed=1), "start", {"wall": Slip(0.25)}).assert_gives(ACROSS_PIPE, 1.5 - Y**2)
    placed = Placed(CHANNEL, Inlet(speed=1), walls={"y*": Slip(0.25)}, viscosity=THINNING)
    placed.assert_gives(ACROSS_CHANNEL, (1.75 - abs(Y) ** 3) / 1.5)


def test_symmetry_and_periodic_faces_hold_nothing_back():
    walls = {"ymin": Symmetry(), "z*": Periodic()}
    placed = Placed(Box([0, 0, -1], [2, 1, 1]), Inlet(2), walls=walls)
    placed.assert_gives(np.column_stack([0 * Y, abs(Y), Y]), 1.5 * (1 - Y**2))


def test_a_strip_of_side_wall_changes_nothing():
    domain = Box([0, 0], [4, 1]).with_patch("feed", "x < 0.02")
    placed = Placed(domain, Inlet(speed=1), "feed", {"ymin": Symmetry()})
    placed.assert_gives(abs(ACROSS_CHANNEL), 1.5 * (1 - Y**2))


@pytest.mark.parametrize("names", [("in1", "in2"), ("in", "in")])
def test_openings_share_a_pressure_gradient_and_keep_their_normals(names):
    """Widths of 1 and 2 carry 1 and 8 parts of the flow."""
    corners = [[0, 0], [3, 0], [5, 0], [6, 0], [6, 3], [0, 3], [0, 2], [0, 1]]
    domain = Polygon(corners, ["wall", names[0], "wall", "wall", "wall", "wall", names[1], "wall"])
    narrow = np.column_stack([0 * Y, 1.5 + Y / 2])
    wide = np.column_stack([4 + Y, 0 * Y])
    placed = Placed(domain, Inlet(9), "in*")
    placed.assert_gives(narrow, 1.5 * (1 - Y**2), [1, 0])
    placed.assert_gives(wide, 6 * (1 - Y**2), [0, 1])
    placed = Placed(domain, Inlet(9, "uniform"), "in*")
    placed.assert_gives(narrow, 3 + 0 * Y, [1, 0])
    placed.assert_gives(wide, 3 + 0 * Y, [0, 1])


def test_a_core_and_a_ring_in_one_plane_are_counted_once():
    domain = Box([0, -1, -1], [1, 1, 1]).with_patch("feed", "x <= 0 and abs(max(abs(y), abs(z)) - 0.45) > 0.25")
    area = 4 - 1.4**2 + 0.4**2
    Placed(domain, Inlet(area, "uniform"), "feed").assert_gives([[0, 0, 0], [0, 0.9, 0]], [1, 1], most_error=1e-5)


def test_a_curved_patch_is_uniform_or_refused():
    domain = Box([-2, -2, -2], [2, 2, 2]).without(Ball([0, 0, 0], 1), "ball")
    placed = Placed(domain, Inlet(4 * np.pi, "uniform"), "ball")
    placed.assert_gives([[0, 0.6, 0.8]], [1], [0, 0.6, 0.8], most_error=2e-3)
    with pytest.raises(InputError, match=r'flat.*profile = "uniform"'):
        Placed(domain, Inlet(1), "ball")


def test_a_viscosity_reads_the_scalar_that_enters():
    """With nu = 1 / (1 + y^2), the slope is in proportion to y + y^3."""
    heat = {"T": Scalar(diffusivity=1.0, boundaries={"default": ScalarBoundary("value", "y**2")})}
    placed = Placed(CHANNEL, Inlet(speed=1), viscosity=ViscosityExpression("1/(1 + T)"), scalars=heat)
    placed.assert_gives(ACROSS_CHANNEL, (3 - 2 * Y**2 - Y**4) * 15 / 32)


def test_a_change_in_time_that_keeps_the_shape_is_followed():
    placed = Placed(CHANNEL, Inlet(speed=1), viscosity=ViscosityExpression("2 + sin(t)"))
    placed.assert_gives(ACROSS_CHANNEL, 1.5 * (1 - Y**2))
    placed = Placed(CHANNEL, Inlet(speed=1), walls={"y*": Symmetry()}, sources=[Porous("1/(2 + sin(t))")])
    placed.assert_gives(ACROSS_CHANNEL, 1 + 0 * Y)


@pytest.mark.parametrize(
    ("physics", "reason"),
    [
        ({"sources": [Porous("where(t < 5, 1, 0.01)")]}, "in time"),
        ({"walls": {"y*": Slip("0.1*t")}}, "in time"),
        ({"viscosity": ViscosityExpression("2 + y*sin(t)")}, "in time"),
        ({"walls": {"y*": Periodic()}, "sources": [Porous("2 + y")]}, "periodic"),
        ({"sources": [Force(["-10*max(velocity_x, 0)", 0])]}, "direction"),
        (
            {
                "viscosity": ViscosityExpression("1 + T"),
                "scalars": {"T": Scalar(diffusivity=1.0, boundaries={"default": ScalarBoundary("insulated")})},
            },
            "scalar T",
        ),
    ],
)
def test_what_cannot_be_followed_is_refused_with_a_way_out(physics, reason):
    with pytest.raises(InputError, match=f'{reason}.*profile = "uniform".*velocity'):
        Placed(CHANNEL, Inlet("sin(t)"), **physics)
    assert Placed(CHANNEL, Inlet("sin(t)", "uniform"), **physics).error < 1e-6


def test_a_central_difference_by_the_width_is_right():
    y, z = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 500))
    points = np.column_stack([0 * y, y, z])
    widths = (1.5 - 0.0015, 1.5 + 0.0015)
    low, high = (Placed(Box([0, -a, -1], [3, a, 1]), Inlet(speed=1), walls={"xmax": Outlet()}) for a in widths)
    exact = rectangle_series(y, z, widths[1], 1) - rectangle_series(y, z, widths[0], 1)
    misfit = high.velocity(points)[:, 0] - low.velocity(points)[:, 0] - exact
    assert np.abs(misfit).mean() < 0.01 * np.abs(exact).max()
