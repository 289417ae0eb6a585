"""Sites that match the likelihood's mean slope and curvature over some values of the predictor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.bundles import bundle
from spatialsmr.engines.sparse.gaussian import Sites
from spatialsmr.engines.sparse.problem import Problem
from spatialsmr.engines.sparse.totals import empty_sums, level_information, log_data
from spatialsmr.model.vectors import aligned_zeros

_TYPICAL_AREAS = 16
# The modes are found after dividing by b, so a layer with no data needs some.
_LEAST_LAYER = 1e-6


class Approximation(NamedTuple):
    """The sites, with b and a few values that stand for all of a."""

    sites: Sites
    layer: np.ndarray
    typical: np.ndarray


@dataclass
class Moments:
    """Sums over ``count`` points, by (layer, area). ``centre`` and ``rest`` are by stage first.

    ``centre`` is the predictor up to and with a stage, and ``rest`` what the noise that it allows for adds to that.
    ``level`` is as in ``Sites``.
    """

    count: int
    slope: np.ndarray
    information: np.ndarray
    centre: np.ndarray
    rest: np.ndarray
    level: np.ndarray | float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def approximation(self) -> Approximation:
        information = np.maximum(self.information / self.count, 0.0) + 1e-12
        area, layer = information.mean(axis=0), information.sum(axis=1)
        layer = np.maximum(layer / layer.mean(), _LEAST_LAYER)
        score = (self.slope + np.outer(layer, area) * self.rest) / self.count
        typical = np.array([part.mean() for part in np.array_split(np.sort(area), min(_TYPICAL_AREAS, len(area)))])
        level = np.zeros((2, len(layer))) + self.level / self.count
        return Approximation(bundle(Sites(area, self.centre / self.count, score, level)), layer, typical)


def rough_approximation(problem: Problem, theta: np.ndarray) -> Approximation:
    """At each cell's own ratio, shrunken towards its layer's."""
    family = problem.spec.family
    cases, expected = family.rough_counts[problem.rows], family.expected[problem.rows]
    overall = (cases.sum() + 0.5) / expected.sum()
    by_layer = (cases.sum(axis=1, keepdims=True) + 0.5) / (expected.sum(axis=1, keepdims=True) + 0.5 / overall)
    predictor, derivatives = np.log(by_layer * (cases + 2) / (expected * by_layer + 2)), aligned_zeros(2, *cases.shape)
    own = np.array([*family.own(problem.values(theta)).values(), 0.0])
    counts, sums = problem.arrays.counts, empty_sums(problem.arrays.counts)
    log_data(counts, own, predictor, derivatives, sums)
    level = np.array([level_information(counts, sums, problem.layers), np.log(by_layer[:, 0])])
    centre = np.repeat(predictor[None], len(problem.stages), axis=0)
    return Moments(1, derivatives[0], derivatives[1], centre, np.zeros(centre.shape), level).approximation()
