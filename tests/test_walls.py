import pytest

from bbmc_framework import Flow, InputError, OpenBoundary, Scalar, ScalarBoundary
from bbmc_framework.model.formulas import Formulas
from bbmc_framework.model.walls import PathAction
from bbmc_framework.sampling.quantities import scalar_of, velocity_of
from bbmc_plugins import Box, NoSlip, Outlet, Periodic, Symmetry


@pytest.mark.parametrize(
    ("members", "words"),
    [({"kind": "outlett"}, "did you mean 'outlet'"), ({"kind": "velocity"}, "Valid"), ({}, "None")],
)
def test_an_unknown_kind_of_open_boundary_is_refused(members, words):
    vent = type("Vent", (OpenBoundary,), members)()
    with pytest.raises(InputError, match=rf"boundary\.xmax: unknown kind of Vent.*{words}"):
        Flow(domain=Box([0], [1]), nu=1.0, boundaries={"xmin": NoSlip(), "xmax": vent})


def test_a_quantity_says_what_each_patch_does_to_its_paths():
    walls = {"xmin": NoSlip(), "xmax": Outlet(), "ymin": Symmetry(), "ymax": NoSlip(), "z*": Periodic()}
    heat = Scalar(diffusivity=1, boundaries={"xmin": ScalarBoundary("value", 1), "ymax": ScalarBoundary("flux", 1)})
    flow = Flow(domain=Box([0, 0, 0], [1, 1, 1]), nu=1.0, boundaries=walls, scalars={"T": heat})
    absorb, reflect, mirror, shift = PathAction
    assert flow.kinds == ["velocity", "outlet", "symmetry", "velocity", "periodic", "periodic"]
    assert velocity_of(Formulas(flow)).actions == (absorb, reflect, mirror, absorb, shift, shift)
    assert scalar_of(Formulas(flow), "T").actions == (absorb, reflect, reflect, reflect, shift, shift)
