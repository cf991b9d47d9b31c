"""The paper's two cases, at its steps, and flows that test the nonlinear drift."""

from bbmc_framework import Benchmark

_LAMB_OSEEN_STEPS = {1e-4: 1.7e-5, 5e-4: 6e-5, 1e-3: 1.2e-4}
# The point vortex has infinite variance. At the paper's 7000 samples, one path that ends beside it spoils
# a few probes in a hundred; that chance falls in proportion to the samples.
_LAMB_OSEEN = {"solver.samples": 200_000}
_INNER_RATES = {"inner": 3.0, "rigid": 1.0, "counter": -1.0}

BENCHMARKS = {
    **{
        f"lamb_oseen_radial_{index}": Benchmark(
            "lamb_oseen",
            tolerance=0.05 * (1e-3 / time) ** 0.5,
            overrides=_LAMB_OSEEN | {"probes.times": [time], "solver.step": step},
            description=f"Lamb-Oseen vortex, radial profile at t = {time:g}",
        )
        for index, (time, step) in enumerate(_LAMB_OSEEN_STEPS.items(), 1)
    },
    "lamb_oseen_time": Benchmark(
        "lamb_oseen",
        tolerance=0.05,
        overrides=_LAMB_OSEEN | {"probes.points": [[0.5, 0], [1, 0]], "probes.times": [1e-4 * n for n in range(1, 11)]},
        description="Lamb-Oseen vortex, time profiles at two radii",
    ),
    **{
        f"taylor_couette_{name}": Benchmark(
            "taylor_couette",
            tolerance=0.02,
            overrides={"parameters.omega_in": rate},
            description=f"Damped Taylor-Couette flow, the inner wall turning at {rate:g} times the outer",
        )
        for name, rate in _INNER_RATES.items()
    },
    **{
        f"taylor_couette_damping_{damping}": Benchmark(
            "taylor_couette",
            tolerance=0.02,
            overrides={"parameters.damping": damping},
            description=f"Taylor-Couette flow, damped at the rate {damping}",
        )
        for damping in (15, 450)
    },
    "burgers_front": Benchmark("burgers_front", 0.02, description="A travelling Burgers front"),
    "taylor_green": Benchmark("taylor_green", 0.02, description="Taylor-Green vortices in a stream"),
    "beltrami_bend": Benchmark("beltrami_bend", 0.015, description="A 3D Beltrami flow in a mesh"),
}
