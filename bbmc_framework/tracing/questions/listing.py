"""From a problem's outputs to the questions that whole paths answer."""

from collections.abc import Iterator

import numpy as np

from ...layers.observe.wall_maps import map_surface
from ...layers.plan.alignment import aligned
from ...layers.plan.scales import geometry_of
from ...running.problem import Problem
from ...splines.geometry import OFF_WALL
from ..openings import unmixed_entries
from .dispersion import Dispersion, Tortuosity
from .particles import OfParticles
from .points import AtPoints, OnWallMap
from .question import Question
from .surfaces import OnSection, ThroughPatches

_MOST_POINTS = 4096  # in one question, whose sums each task returns
_MAP_DRAWS = 2  # for a vertex in each replica, which gives its flux to about a fifth
_VOLUME_DRAWS = 4e5  # likewise, for all nodes and times together, within these limits for each
_FEWEST_AT_A_NODE, _MOST_AT_A_NODE = 1, 16
_FROM_EDGE = 0.02  # of the way from a vertex to the middle of its facet, so that it has one wall and one patch


def questions_of(problem: Problem) -> list[Question]:
    """`problem` is the whole one, with what is carried."""
    flow, output = problem.flow, problem.output
    questions: list[Question] = []
    for name in problem._by_paths:
        for row in range(len(problem.times)):
            if problem._has_probes:
                questions += at_points(problem, f"scalars/{name}", name, problem.points.T, row)
            entries = unmixed_entries(problem, name)
            questions += [OnSection(problem, name, section, row, entries) for section in output.sections]
            questions += [ThroughPatches(problem, name, pattern, row) for pattern in output.fluxes]
            questions += _on_wall_map(problem, name, row) if output.walls else ()
    questions += [OfParticles(problem, name) for name in flow.particles]
    questions += [
        Dispersion(problem, f"dispersion/{name}", flow.scalars[name].diffusivity) for name in output.dispersion
    ]
    return questions + [Tortuosity(problem)] * output.tortuosity


def _chunks(count: int) -> list[slice]:
    return [slice(first, first + _MOST_POINTS) for first in range(0, count, _MOST_POINTS)]


def at_points(problem: Problem, key: str, name: str, points: np.ndarray, row: int) -> list[AtPoints]:
    x = aligned(problem).frame.to_cells(points)
    return [AtPoints(problem, key, name, x[:, columns], row, columns, x.shape[1]) for columns in _chunks(x.shape[1])]


def _on_wall_map(problem: Problem, name: str, row: int) -> Iterator[Question]:
    geometry, facets = aligned(problem).built(geometry_of, 0), problem.built(map_surface).facets
    facet = np.zeros(len(facets.vertices), int)
    facet[facets.cells] = np.arange(len(facets.cells))[:, None]
    points = facets.vertices.T + _FROM_EDGE * (facets.centres[:, facet] - facets.vertices.T)
    x = geometry.nearest_wall(aligned(problem).frame.to_cells(points))
    normal = geometry.normal(x)
    for columns in _chunks(x.shape[1]):
        question = OnWallMap(problem, f"walls/flux_{name}", name, x[:, columns], row, columns, x.shape[1])
        question.normal, question.patch = normal[:, columns], facets.patch[facet[columns]]
        question.first_draws = _MAP_DRAWS * question.x.shape[1]
        yield question


def in_volume(problem: Problem, nodes: np.ndarray) -> list[Question]:
    """Nodes on a wall begin just inside it."""
    geometry, x = problem.built(geometry_of, 0), nodes.T.copy()
    skin = OFF_WALL * problem.flow.domain.length
    for _ in range(len(x)):  # a corner needs one move for each of its walls
        excess = geometry.distance(x) + 2 * skin
        x[:, excess > skin] -= excess[excess > skin] * geometry.normal(x[:, excess > skin])
    draws = int(np.clip(_VOLUME_DRAWS / len(nodes) / len(problem.times), _FEWEST_AT_A_NODE, _MOST_AT_A_NODE))
    questions: list[Question] = []
    for name in problem._by_paths:
        for row in range(len(problem.times)):
            for question in at_points(problem, f"volume/scalars/{name}", name, x, row):
                question.is_bound = False
                question.first_draws = draws * question.x.shape[1]
                questions.append(question)
    return questions
