"""What a tree will cost, known before it is grown."""

import math
from dataclasses import replace

from ..running.job import Job
from .forest import Rules
from .trees import Shape, measure_cost

STEPS_PER_SECOND = 1e8
"""About one core's speed. It is a constant so that no decision depends on the machine or the clock."""
MAX_STEPS = 100_000
MAX_LEVELS = 2000
_PILOT_COST, _PILOT_TREES = 2e4, 128


def tree_cost(job: Job, rules: Rules, shape: Shape, instant: int) -> float:
    """Path steps a sample. Walls can end most paths early, so small pilot trees measure the growth."""
    largest, flow = shape.largest_cost(), job.problem.flow
    if largest <= _PILOT_COST or not flow.domain.patches:
        return largest
    dt = (job.problem.times[instant] - flow.initial_time) / shape.steps
    steps, costs = 1, [(0, 1.0)]
    while costs[-1][1] < _PILOT_COST / 4 and costs[-1][0] < shape.steps:
        pilot = replace(shape, steps=steps)
        costs.append((steps, job.call(measure_cost, rules, pilot, instant, dt, _PILOT_TREES)))
        # Grow by no more than a wall-free tree that stays affordable, unless the walls are clearly winning.
        growth = math.log(max(costs[-1][1] / costs[-2][1], 1.02)) / (costs[-1][0] - costs[-2][0])
        steps = min(steps + max(1, min(steps, int(1.4 / growth))), shape.steps)
    (fewer, cheaper), (more, dearer) = costs[-2:]
    if more == shape.steps:
        return dearer
    # The measured growth, as a power of the growth without walls.
    free = [replace(shape, steps=max(each, 1)).largest_cost() for each in (fewer, more)]
    if math.isinf(largest):
        exponent = math.log(max(dearer / cheaper, 1)) * (shape.steps - more) / (more - fewer)
    else:
        power = math.log(max(dearer / cheaper, 1)) / max(math.log(free[1] / free[0]), 1e-9)
        exponent = min(power, 1) * math.log(largest / free[1])
    return dearer * math.exp(min(exponent, 600))
