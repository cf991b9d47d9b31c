"""Algorithm 2 for a batch of trees in lockstep.

All trees of a batch share one time grid, so "sample the velocity at these points" recurses as a batch.
The recursion is an explicit stack, because numba cannot cache recursive functions safely.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inlined
from ..fields.native import LANES, STRIDE, new_rows
from ..sampling import layout as at
from ..sampling.euler_maruyama import arrive
from ..sampling.layout import Physics, Workspace, add_row, copy_row, evaluate, fill_row
from ..sampling.reflection import unmirror
from ..sampling.sources import add_single_source
from ..sampling.step import draw_step_noise, measure_clearance, start_paths, take_step
from ..sampling.streams import derive

# Columns of `Stack.state`: steps left, paths alive, paths begun, branches that the next step has, steps taken,
# and the level whose block says where the paths are: until their first step, that is an ancestor's.
_LEFT, _ALIVE, _BEGUN, _BRANCHES, _TAKEN, _HOME = range(6)
TRAIL_COLUMNS = 9  # level, then position and time at the start and at the end of a step


class Plan(NamedTuple):
    """The shape of a tree. The paper's has one branch at every step, and a `depth` of `steps`."""

    initial_time: float
    dt: float
    steps: int
    depth: int
    branches: int
    branch_every: int


class Stack(NamedTuple):
    """One path block for each level. `swaps` records where the ended paths of each level came from."""

    paths: np.ndarray
    state: np.ndarray
    keys: np.ndarray
    swaps: np.ndarray


def new_stack(levels: int, rows: int) -> Stack:
    paths = new_rows(levels * rows).reshape(levels, rows, STRIDE)
    state, keys = np.zeros((levels, 6), np.int64), np.zeros(levels, np.uint64)
    return Stack(paths, state, keys, np.zeros((levels, STRIDE), np.uint32))


@entry
def sample_trees(
    root: Physics,
    velocity: Physics,
    plan: Plan,
    work: Workspace,
    stack: Stack,
    probe: np.ndarray,
    key: Any,
    first: int,
    samples: np.ndarray,
    trail: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill `samples` with the draws numbered from `first` of the quantity that `root` carries."""
    path = stack.paths[0]
    for start in range(0, samples.shape[1], LANES):
        count = min(LANES, samples.shape[1] - start)
        for axis in range(root.dimension):
            fill_row(path[at.POSITION + axis], probe[axis], count)
        for i in range(count):
            path[at.KEY, i] = np.uint64(derive(key, first + start + i)).view(np.float64)
        measure_clearance(root, work, path, count)
        _begin(root, stack, 0, plan.steps, count, np.uint64(0), 0)
        _grow(root, velocity, plan, work, stack, trail, stop)
        for row in range(root.width):
            copy_row(path[at.VALUE + row], samples[row, start:], count)


@inlined
def _grow(root: Physics, velocity: Physics, plan: Plan, work: Workspace, stack: Stack, trail: Any, stop: Any) -> None:
    level = 0
    while level >= 0 and not stop[0]:
        physics = root if level == 0 else velocity
        path, state = stack.paths[level], stack.state[level]
        left, alive, start, drift = state[_LEFT], state[_ALIVE], stack.paths[state[_HOME]], path[at.DRIFT :]
        time = plan.initial_time + left * plan.dt

        if left == 0 or alive == 0:  # return w_v + w_F, as the drift of the level above
            _finish(physics, work, stack, level, plan.initial_time)
            level -= 1
            if level >= 0:
                _take_drift(velocity, plan, stack, level)
            continue

        if state[_TAKEN] % plan.branch_every == 0 and state[_BRANCHES] < plan.branches:
            # v <- a sample of the velocity at (r, t - s), where s already includes this step
            if left > 1 and level + 1 < plan.depth:
                _branch(velocity, plan, stack, level)
                level += 1
                continue
            known = at.INITIAL if left == 1 else at.GUESS
            evaluate(velocity, work, known, alive, time - plan.dt, start, drift)
        elif _has_one_branch_a_step(plan):
            drift = stack.paths[level + 1, at.VALUE :]

        # r <- r - v ds + dw, ending on the wall if it meets one
        draw = derive(stack.keys[level], left * (plan.branches + 1))
        draw_step_noise(physics, work, start, alive, draw)
        _record(trail, work, start, level, 1, time)
        ended = take_step(physics, work, start, drift, path, alive, time, plan.dt, draw)
        _record(trail, work, path, level, 5, work.ends[at.WHEN, 0] if ended else time - plan.dt)
        _retire(physics, work, stack, level, ended, plan.branch_every > 1)
        state[_LEFT], state[_BRANCHES], state[_HOME] = left - 1, 0, level
        state[_TAKEN] += 1


@inlined
def _begin(physics: Physics, stack: Stack, level: int, steps: int, count: int, key: Any, home: int) -> None:
    state = stack.state[level]
    state[_LEFT], state[_ALIVE], state[_BEGUN], state[_BRANCHES], state[_TAKEN] = steps, count, count, 0, 0
    stack.keys[level], state[_HOME] = key, home
    start_paths(physics, stack.paths[level], count)


@inlined
def _branch(velocity: Physics, plan: Plan, stack: Stack, level: int) -> None:
    """Start one new path from each living path."""
    state = stack.state[level]
    key = derive(stack.keys[level], state[_LEFT] * (plan.branches + 1) + 1 + state[_BRANCHES])
    _begin(velocity, stack, level + 1, state[_LEFT] - 1, state[_ALIVE], key, state[_HOME])


@inlined
def _has_one_branch_a_step(plan: Plan) -> bool:
    """The step then reads its drift where the branch left it."""
    return plan.branches == 1 and plan.branch_every == 1


@inlined
def _take_drift(velocity: Physics, plan: Plan, stack: Stack, level: int) -> None:
    """The drift is the mean of the branches: of one in the paper's method, of several in McKean's."""
    parent, child, state = stack.paths[level], stack.paths[level + 1], stack.state[level]
    for axis in range(0 if _has_one_branch_a_step(plan) else velocity.dimension):
        drift, value = parent[at.DRIFT + axis], child[at.VALUE + axis]
        if state[_BRANCHES] == 0:
            fill_row(drift, 0.0, state[_ALIVE])
        add_row(value, 1 / plan.branches, drift, state[_ALIVE])
    state[_BRANCHES] += 1


@inlined
def _retire(physics: Physics, work: Workspace, stack: Stack, level: int, ended: int, keeps_drift: bool) -> None:
    """Swap the ended paths behind the living ones, so that every loop runs over a dense range."""
    path, swaps, last = stack.paths[level], stack.swaps[level], stack.state[level, _ALIVE] - 1
    for slot in range(ended):
        swaps[last - slot] = work.ended[ended - 1 - slot]
    if stack.state[level, _LEFT] > 1:
        for row in (at.KEY, at.CLEARANCE):
            _fill_holes(path[row], swaps, last, ended)
        for axis in range(physics.dimension if keeps_drift else 0):
            _fill_holes(path[at.DRIFT + axis], swaps, last, ended)
    for axis in range(physics.dimension):
        _fill_holes(path[at.POSITION + axis], swaps, last, ended)
    for row in range(physics.width + physics.extra_rows):
        values = path[at.VALUE + row]
        for slot in range(ended):
            tail = np.uint64(last - slot)
            values[swaps[tail]], values[tail] = values[tail], values[swaps[tail]]
    stack.state[level, _ALIVE] -= ended


@inlined
def _fill_holes(values: np.ndarray, swaps: np.ndarray, last: int, ended: int) -> None:
    for slot in range(ended):
        tail = np.uint64(last - slot)
        values[swaps[tail]] = values[tail]


@inlined
def _finish(physics: Physics, work: Workspace, stack: Stack, level: int, initial_time: float) -> None:
    """Paths still alive take the initial value. Then the values go back to the order they began in."""
    path, swaps = stack.paths[level], stack.swaps[level]
    alive, begun = stack.state[level, _ALIVE], stack.state[level, _BEGUN]
    if not arrive(physics, work, path, alive, initial_time):
        evaluate(physics, work, at.INITIAL, alive, initial_time, path, work.answer)
    if physics.source_rule == at.SINGLE:
        add_single_source(physics, work, path, begun)
    if physics.mirrors:
        unmirror(physics, work, path, begun)
    for row in range(physics.width):
        values = path[at.VALUE + row]
        for tail in range(np.uint64(alive), np.uint64(begun)):
            values[swaps[tail]], values[tail] = values[tail], values[swaps[tail]]


@inlined
def _record(trail: np.ndarray, work: Workspace, path: np.ndarray, level: int, column: int, time: float) -> None:
    """Note one end of the current step of a batch of one tree, if a trail was asked for."""
    row = int(work.report[at.STEPS]) - (column > 1)
    if row < len(trail):
        trail[row, 0], trail[row, column + 3] = level, time
        for axis in range(3):
            trail[row, column + axis] = path[at.POSITION + axis, 0]
