"""The tuned numbers of the layers. The flows named are those of `bbmc bench` and `python -m benchmarks`."""

# A path's spread and its drift in one layer, in cells. Near a wall the error grows as the cube of the spread: the
# sphere array on 10 cells is 4.5 % off at 0.75, and 0.3 % at 0.42.
SPREAD, COURANT = 0.6, 1.0
# A steady state, or a long step, costs no more for short paths. They must be shorter still beside a wall, and that
# unevenness is an error: the sphere array on 10 cells is 0.55 % off at a spread of 0.42, and 0.02 % at 0.1.
STEADY_SPREAD, STEADY_COURANT = 0.15, 0.8
# Across the fluid at the first level: the fewest with which the third is near 1 % in ducts and cavities.
FIRST_CELLS_ACROSS = {1: 6.0, 2: 5.0, 3: 3.0}

SHEDDING_REYNOLDS = 40.0  # on the width and the top speed; a cylinder's wake sheds from 47 on its diameter

# The fit's penalties, for each unit of a path's variance over the cell's side squared.
WALL_PENALTY = 1.6  # five times this locks the sphere array on coarse cells
GHOST_PENALTY = 1e-3  # at a fiftieth of this, small cut cells of the sphere array are unstable
DRIFT_PENALTY = 0.25  # what a drift of one cell adds to that unit
LEAST_PENALTY = 0.02  # of that unit, which keeps the fit well posed however short the step
# The same two for the ghost penalty. Those of the walls would thicken the boundary layer in the nozzle's throat.
GHOST_DRIFT_PENALTY, LEAST_GHOST_PENALTY = 0.005, 0.005
RIDGE = 1e-9

# Velocity and pressure share one space, which leaves the pressure's shortest waves free unless damped. A tenth of
# this gives the same answers, in a third more layers of the shallow channel.
PRESSURE_DAMPING = 2e-2
OUTLET_PENALTY = 100.0
# The fluid's share of a cell that is a sliver, and the share of the whole cell's Laplacian that it is lent.
# Without it the matrix of a pack of beads is indefinite in single precision; from 1e-3 to 3e-2 all serve.
SLIVER, SLIVER_STIFFNESS = 0.1, 1e-2

# Of the linear solves, in the energy norm. Each also takes one step beyond its tolerance.
FIRST_TOLERANCE = 1e-5  # while the pressure holds the impulse that starts a flow
TRANSIENT_TOLERANCE = 2e-2  # on the first level; it halves with each
LEFT_BY_SOLVES = 0.01  # of that tolerance, in a field after many layers; a pulse of force in a ring leaves 0.008
# A level's steady state is found to this share of its distance from that of the level before.
ITERATION_SHARE = 0.01

# The steady equations. A cell's side over the depth of a wall's hits. Cut cells have few points in 3D, where at 16 the
# nozzle's slivers have growing modes. In the plane, 32 doubles the error of a pressure in a forked channel.
WALL_GRIP = {1: 16.0, 2: 16.0, 3: 32.0}
WALL_PULL = 0.2  # of the top speed, which holds a boundary layer that the cells cannot follow
# Penalties on jumps, for each unit of a cell's rate. The first locks pores: twice this doubles a bead pack's error.
STEADY_GHOST_PENALTY, GHOST_RATE_SHARE = 5e-4, 0.04  # the second is that of drifts and drags in that rate
STEADY_PRESSURE_DAMPING = 1e-2
FRONT_DAMPING = 0.1  # of a drag's contrast; without it, a thin membrane lets a tenth too much through
LONG_DAMPING = 0.01  # likewise, of the friction across a long cell; twice this doubles a serpentine's iterations
WAVE_DAMPING = 3e-4  # without it, the jet of a stenosis at Re 300 has no steady state on 8 cells across

# The error model. The factor by which the error falls from one level to the next is trusted only between two ratios.
SLOWEST_RATIO, FASTEST_RATIO = 1.4, 2.0
STEADY_RATIO = 2.0**1.5  # the fastest for a steady state's values and totals, which is the splines' third order
VISCOUS_RATIO = 1.7  # the fastest where the viscosity varies; probes in pulsing blood show 1.5 to 2
SAFETY, SAFETY_OF_TOTALS = 1.25, 1.6  # a total has no other probes to make up for its luck
# Cells that are halved where the flow is smooth leave the largest error at their edge, and it falls erratically.
SAFETY_OF_REQUESTS = 2.0  # more, at probes; without it, those beside a refined box in a vortex cover 79 %
SAFETY_OF_RESISTANCE = 2.0  # doubling the drag against backflow changes a flow less than its first half did
SAFETY_WITHOUT_NOISE = 2.0  # for stored levels without replicas; their bias alone is 0.5 to 0.7 of a run's bars
# One difference may vanish by chance, so it is taken as a share of the probes' median, or of a total's largest.
LEAST_CHANGE, LEAST_CHANGE_OF_TOTALS = 0.9, 0.7
LEAST_BIAS = 0.5  # of the whole field's change; the force on a slot's lid stalls for three levels
LEAST_BIAS_OF_SPEEDS = 0.25  # likewise, for a probe's velocity, whose noise and fellows cover some of that
NOISE_ORDER = 2.25  # in the cell size; replicas at every level of five flows showed 2.3 to 4.5
