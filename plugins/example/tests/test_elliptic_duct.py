from bbmc_example import SCENE, EllipticDuct, PulsingEnds, Pump
from bbmc_framework import load_scene
from bbmc_framework.testing import check_boundary, check_domain, check_solution, check_source

DUCT = EllipticDuct(a=1.0, b=0.6, half_length=1.0)


def test_components():
    check_domain(DUCT)
    check_boundary(PulsingEnds(1.0, 0.6, speed=1.0, omega=2.0), DUCT, "ends")
    check_source(Pump(1.0, 0.6, speed=1.0, omega=2.0), DUCT)


def test_exact_solution_solves_the_equations():
    check_solution(load_scene(SCENE))
