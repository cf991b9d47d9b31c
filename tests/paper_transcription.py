"""Algorithms 1 and 2 of the paper, one sample at a time, for a disc of unit radius."""

import numpy as np


def crossing(r, move):
    a, b, c = move @ move, r @ move, r @ r - 1
    return (-b + np.sqrt(b * b - a * c)) / a


def sample_velocity(flow, r, steps, ds, random):
    """Algorithm 2."""
    t, s, path = steps * ds, 0.0, []
    for left in range(steps, 0, -1):
        v = sample_velocity(flow, r, left - 1, ds, random)
        move = -v * ds + np.sqrt(2 * flow.nu * ds) * random.normal(size=2)
        path.append(r)
        if np.linalg.norm(r + move) >= 1:
            share = crossing(r, move)
            s += share * ds
            w_v = flow.wall(r + share * move, t - s)
            break
        r, s = r + move, s + ds
    else:
        w_v = flow.initial(r, 0.0)
    if not path:
        return np.array(w_v)
    age = random.uniform(0, s)
    w_f = s * np.array(flow.force(path[int(age / ds)], t - age))
    return np.array(w_v) + w_f


def estimate(flow, r, steps, ds, samples, random):
    """Algorithm 1: the mean and its standard error."""
    weights = np.array([sample_velocity(flow, np.array(r), steps, ds, random) for _ in range(samples)])
    return weights.mean(axis=0), weights.std(axis=0, ddof=1) / np.sqrt(samples)
