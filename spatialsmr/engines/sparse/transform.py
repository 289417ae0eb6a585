"""The change of variables from z to the effects, and the true posterior's log density in (theta, z).

The coefficients come first, then each stage given all before it: u = colour(y + z), where y is the Gaussian model's
mean in those coordinates. Since u' Q u = |y + z|² - Σ d u², the log density is

    what ``condition`` returns  -  |z|² / 2  +  log R,

with log R the log likelihood plus, for each stage, Σ d u² / 2 - y' z - |y|² / 2, and the like for the coefficients.
That holds for any d and y: good sites only make R flat and the sampler fast.
"""

from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.algebra import (
    Scratch,
    add_mixed,
    add_multiple,
    copy,
    dense_solve_lower,
    dense_solve_upper,
    dot,
    mix,
)
from spatialsmr.engines.sparse.gaussian import Gaussian, Sites, colour, condition, recentre, whiten
from spatialsmr.engines.sparse.modes import Modes
from spatialsmr.engines.sparse.problem import Arrays, Problem
from spatialsmr.engines.sparse.totals import Sums, empty_sums, log_data
from spatialsmr.model.vectors import aligned_zeros, inlined, kernel


class Point(NamedTuple):
    """What a value of z comes to, and the likelihood's slope and minus its curvature there."""

    coefficients: np.ndarray
    means: np.ndarray  # y
    fields: np.ndarray  # u
    predictor: np.ndarray
    derivatives: np.ndarray
    sums: Sums


def empty_point(problem: Problem) -> Point:
    cells = problem.layers, problem.areas
    means, fields = aligned_zeros(2, len(problem.stages), *cells)
    likelihood = aligned_zeros(2, *cells), empty_sums(problem.arrays.counts)
    return Point(aligned_zeros(problem.coefficients), means, fields, aligned_zeros(*cells), *likelihood)


@inlined
def stage_part(arrays: Arrays, stage: int, z: np.ndarray) -> np.ndarray:
    """A stage's part of z, by (mode, area)."""
    start, areas = len(arrays.prior_mean), arrays.sources.shape[1]
    for earlier in range(stage):
        start += arrays.modes[earlier] * areas
    return z[start : start + arrays.modes[stage] * areas].reshape((arrays.modes[stage], areas))


@kernel
def move_theta(
    arrays: Arrays,
    sites: Sites,
    modes: Modes,
    gaussian: Gaussian,
    offset: np.ndarray,
    old_frame: np.ndarray,
    z: np.ndarray,
    turned: np.ndarray,
    scratch: Scratch,
) -> float:
    """Build the Gaussian model at a new theta, and carry z over to its modes. Returns what ``condition`` does.

    Modes may swap or change sign between close thetas. Turning z with them keeps the effects close too.
    """
    copy(z, turned[: len(arrays.prior_mean)])
    for stage in range(len(arrays.modes)):
        rank = arrays.modes[stage]
        mix(modes.frame[stage].T, old_frame[stage][:rank], scratch.turn[:rank])
        mix(scratch.turn, stage_part(arrays, stage, z), stage_part(arrays, stage, turned))
    total = condition(arrays, sites, modes, gaussian, scratch)
    recentre(arrays, modes, gaussian, offset, scratch)
    return total


@kernel
def evaluate(
    arrays: Arrays, modes: Modes, gaussian: Gaussian, offset: np.ndarray, z: np.ndarray, point: Point, scratch: Scratch
) -> float:
    """Fill in ``point`` for z, and return log R."""
    coefficients, predictor, source_row = point.coefficients, point.predictor, arrays.source_row
    (count, layers), areas, total = source_row.shape, predictor.shape[1], 0.0
    copy(z, coefficients)
    dense_solve_upper(gaussian.root, coefficients)
    for j in range(len(coefficients)):
        coefficients[j] += gaussian.mean[j]
        total += (z[j] ** 2 - (coefficients[j] - arrays.prior_mean[j]) ** 2) / 2
    for t in range(layers):
        level = dot(modes.loadings[t], coefficients)
        for i in range(areas):
            predictor[t, i] = level
        if len(offset):
            add_multiple(1.0, offset[t], predictor[t])
        for q in range(1, count):
            weight = dot(modes.loadings[q * layers + t], coefficients)
            add_multiple(weight, arrays.sources[source_row[q, t]], predictor[t])

    for stage in range(len(arrays.modes)):
        rank, standard, precision = arrays.modes[stage], stage_part(arrays, stage, z), gaussian.precision[stage]
        mean, field = point.means[stage][:rank], point.fields[stage][:rank]
        if stage == 0:
            for k in range(rank):
                copy(gaussian.pull[k], mean[k])
                for q in range(count):
                    weight = dot(modes.mode_loadings[q * layers + k], coefficients)
                    add_multiple(-weight, gaussian.coupling[q, k], mean[k])
        else:
            mix(modes.dual[stage], predictor, mean)
            potential, information = gaussian.potential[stage], gaussian.information[stage]
            for k in range(rank):
                scale = modes.scale[stage, k]
                for i in range(areas):
                    mean[k, i] = scale * (potential[k, i] - information[k, i] * mean[k, i])
            whiten(arrays, gaussian, stage, mean, scratch)
        for k in range(rank):
            for i in range(areas):
                field[k, i] = mean[k, i] + standard[k, i]
                total -= mean[k, i] * (standard[k, i] + mean[k, i] / 2)
        colour(arrays, gaussian, stage, field, scratch)
        for k in range(rank):
            for i in range(areas):
                total += precision[k, i] * field[k, i] ** 2 / 2
        add_mixed(modes.direction[stage].T, field, predictor)
    return total + log_data(arrays.counts, modes.own, predictor, point.derivatives, point.sums)


@kernel
def pull_back(
    arrays: Arrays, modes: Modes, gaussian: Gaussian, z: np.ndarray, point: Point, force: np.ndarray, scratch: Scratch
) -> None:
    """Fill ``force`` with the gradient of log R in z, by ``evaluate``'s steps in reverse. It uses up the slopes."""
    slope, source_row, by_coefficient = point.derivatives[0], arrays.source_row, force[: len(arrays.prior_mean)]
    (count, layers), areas = source_row.shape, slope.shape[1]
    for j in range(len(by_coefficient)):
        by_coefficient[j] = arrays.prior_mean[j] - point.coefficients[j]

    for stage in range(len(arrays.modes) - 1, -1, -1):
        rank, standard, by_z = arrays.modes[stage], stage_part(arrays, stage, z), stage_part(arrays, stage, force)
        mean, field, by_mean = point.means[stage], point.fields[stage], scratch.cells[0][:rank]
        for k in range(rank):
            for i in range(areas):
                by_z[k, i] = gaussian.precision[stage, k, i] * field[k, i]
        add_mixed(modes.direction[stage], slope, by_z)
        whiten(arrays, gaussian, stage, by_z, scratch)
        for k in range(rank):
            for i in range(areas):
                by_z[k, i] -= mean[k, i]
                by_mean[k, i] = by_z[k, i] - standard[k, i]
        if stage == 0:
            for k in range(rank):
                for q in range(count):
                    weight = -dot(gaussian.coupling[q, k], by_mean[k])
                    add_multiple(weight, modes.mode_loadings[q * layers + k], by_coefficient)
        else:
            colour(arrays, gaussian, stage, by_mean, scratch)
            for k in range(rank):
                scale = modes.scale[stage, k]
                for i in range(areas):
                    by_mean[k, i] *= -scale * gaussian.information[stage, k, i]
            add_mixed(modes.dual[stage].T, by_mean, slope)

    for t in range(layers):
        for q in range(count):
            weight = dot(arrays.sources[source_row[q, t]], slope[t])
            add_multiple(weight, modes.loadings[q * layers + t], by_coefficient)
    dense_solve_lower(gaussian.root, by_coefficient)
    add_multiple(1.0, z, by_coefficient)
