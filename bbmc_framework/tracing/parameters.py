"""The tuned numbers of whole paths. The flows named are those of `bbmc bench`.

The first steps are as long as still gives about 1 %. Their error is in the bar, and they are halved when it matters.
"""

# The first steps. Their drift is a share of the fluid's width where the cells are usual, and follows the cells' sides.
STRIDE = 0.25
LONGEST_STRIDE, FEWEST_STRIDES = 2.0, 16  # widths, in a duct of long cells; and in the diagonal of the domain
SPREAD = 0.45  # of the shortest stride, since a wall counts as flat within a step
TURN = 0.2  # radians; an eddy then loses 0.2 % of its radius in a turn
STRETCH = 0.5  # e-foldings at a point of stagnation
FEWEST_STEPS = 8  # in a transient run
FROM_WALL = 1 / 16  # of a usual step, for the one that measures a wall's flux; steps then double
FROM_A_WALL_POINT = 32  # such steps, of which half leave the fluid and few survive the next

REPLICAS = 16  # groups of paths, whose scatter gives the noise
DEFENCE = 0.15  # of the paths, which ignore where earlier ones mattered. It bounds their weights
