"""The Gaussian model that stands in for the posterior at one theta.

Each mode's field u has the prior precision Q and a site of precision d, so P = Q + diag(d) = L L'. In the coordinates
L' u a group's sum lies along one direction, which is projected out where the group sums to zero and shortened where it
has a level. So everything takes triangular solves alone.
"""

import math
from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.algebra import (
    Scratch,
    add_mixed,
    add_multiple,
    copy,
    dense_cholesky,
    dense_solve_lower,
    dense_solve_upper,
    dot,
    factor_shape,
    factorise_modes,
    mix,
    solve_modes_lower,
    solve_modes_upper,
)
from spatialsmr.engines.sparse.modes import Modes
from spatialsmr.engines.sparse.problem import Arrays, Problem
from spatialsmr.model.cholesky import sum_of_logs
from spatialsmr.model.vectors import aligned_zeros, inlined, kernel, subroutine

# A group with no data would leave P singular, and any site will do, so none is weaker than this share of Q's diagonal.
_LEAST_SITE = 1e-9


class Sites(NamedTuple):
    """For each stage, the likelihood stands in as having the slope ``score`` where the sum so far is ``centre``.

    Known totals also hold the level that the coefficients give each layer. ``level`` has that precision, then its mean.
    """

    area: np.ndarray  # a
    centre: np.ndarray
    score: np.ndarray
    level: np.ndarray


class Gaussian(NamedTuple):
    """``condition`` and ``recentre`` fill it. The first five arrays are by (stage, mode, ...)."""

    factors: np.ndarray
    information: np.ndarray  # the site's precision for the mode of the predictor, and its potential
    potential: np.ndarray
    precision: np.ndarray  # d
    normal: np.ndarray  # the groups' directions; in the independent stage, 1 / L
    sources: np.ndarray  # in the modes of the first stage
    coupling: np.ndarray  # in the first stage, L' u has the mean pull - (each source's coefficient) * coupling
    pull: np.ndarray
    root: np.ndarray  # the lower Cholesky factor of the coefficients' precision, and their mean
    mean: np.ndarray
    level_potential: np.ndarray  # what the sites of the layers' levels add to the coefficients' potential


def empty_gaussian(problem: Problem) -> Gaussian:
    arrays, size = problem.arrays, problem.coefficients
    factors = aligned_zeros(len(arrays.edge_weights), *factor_shape(arrays.pattern, arrays.modes[0]))
    information, potential, precision, normal = aligned_zeros(4, len(arrays.modes), problem.layers, problem.areas)
    by_stage = information, potential, precision, normal
    coupling = aligned_zeros(len(arrays.source_row) + 1, arrays.modes[0], problem.areas)
    sources = aligned_zeros(*arrays.sources.shape)
    sources[:] = arrays.sources
    small = aligned_zeros(size, size), aligned_zeros(size), aligned_zeros(size)
    return Gaussian(factors, *by_stage, sources, coupling[1:], coupling[0], *small)


@inlined
def condition(arrays: Arrays, sites: Sites, modes: Modes, gaussian: Gaussian, scratch: Scratch) -> float:
    """Build all of the Gaussian model but its mean. Returns the part of the log density that is free of z."""
    total = modes.log_weight[0]
    for stage in range(len(arrays.modes)):
        rank = arrays.modes[stage]
        # The coefficients need the first stage's sites in every mode, even in those with no field.
        _project_sites(sites, modes, stage, rank if stage else modes.scale.shape[1], gaussian, scratch.cells)
        total += _factorise(arrays, modes, stage, gaussian, scratch)
    return total - _condition_coefficients(arrays, sites, modes, gaussian, scratch)


@inlined
def _project_sites(sites: Sites, modes: Modes, stage: int, count: int, gaussian: Gaussian, cells: np.ndarray) -> None:
    information, potential = gaussian.information[stage][:count], gaussian.potential[stage][:count]
    area, layers, noisy = sites.area, len(sites.score[stage]), 0
    while noisy < layers and modes.noise[stage, noisy] > 0:
        noisy += 1
    score, seen = cells[0][:noisy], cells[1][:noisy]
    mix(modes.to_noise[stage], sites.score[stage], score)
    for k in range(noisy):
        noise = modes.noise[stage, k]
        for i in range(len(area)):
            kept = 1 / (1 + noise * area[i])
            score[k, i], seen[k, i] = kept * score[k, i], kept * area[i]
    mix(modes.squared[stage], seen, information)
    mix(modes.dual[stage], sites.centre[stage], potential)
    for k in range(count):
        shift, in_full = modes.shift[stage, k], modes.quiet_squared[stage, k]
        for i in range(len(area)):
            information[k, i] += in_full * area[i]
            potential[k, i] = information[k, i] * (potential[k, i] - shift)
    add_mixed(modes.from_noise[stage], score, potential)
    add_mixed(modes.quiet[stage], sites.score[stage][: layers * (noisy < layers)], potential)


@inlined
def _factorise(arrays: Arrays, modes: Modes, stage: int, gaussian: Gaussian, scratch: Scratch) -> float:
    """Returns the log of the volume that the stage's fields take up for a unit volume of z."""
    rank, areas = arrays.modes[stage], gaussian.normal.shape[2]
    information, precision = gaussian.information[stage], gaussian.precision[stage]
    normal, total = gaussian.normal[stage][:rank], 0.0
    if stage >= len(arrays.edge_weights):
        for k in range(rank):
            variance = modes.scale[stage, k] ** 2
            for i in range(areas):
                precision[k, i] = variance * information[k, i]
                normal[k, i] = 1 / math.sqrt(1 + precision[k, i])
            total += sum_of_logs(normal[k])
        return total

    spatial, ridge, diagonals = modes.spatial_and_ridge[stage, 0], modes.spatial_and_ridge[stage, 1], arrays.diagonals
    for k in range(rank):
        variance = modes.scale[stage, k] ** 2
        for i in range(areas):
            prior = spatial * diagonals[stage, 0, i] + ridge * diagonals[stage, 1, i]
            precision[k, i] = variance * information[k, i] + _LEAST_SITE * prior
            normal[k, i] = prior + precision[k, i]
    factorise_modes(arrays, normal, arrays.edge_weights[stage], -spatial, gaussian.factors[stage], scratch)
    for k in range(rank):
        total += sum_of_logs(normal[k])
        for i in range(areas):
            normal[k, i] = 1.0
    solve_modes_lower(arrays, gaussian.factors[stage], normal, scratch)
    for group in range(len(arrays.groups)):
        for k in range(rank if arrays.groups[group, 0] == stage else 0):
            part, slack = normal[k][arrays.groups[group, 1] : arrays.groups[group, 2]], arrays.slack[group]
            square = dot(part, part)
            total -= math.log(slack + square) / 2
            factor = 1 / math.sqrt(slack + square + math.sqrt(slack * (slack + square)))
            for i in range(len(part)):
                part[i] *= factor
    return total


@subroutine
def _constrain(arrays: Arrays, stage: int, normal: np.ndarray, x: np.ndarray) -> None:
    for group in range(len(arrays.groups)):
        start, end = arrays.groups[group, 1], arrays.groups[group, 2]
        for k in range(len(x) if arrays.groups[group, 0] == stage else 0):
            along, part = normal[k][start:end], x[k][start:end]
            add_multiple(-dot(along, part), along, part)
    if stage >= len(arrays.edge_weights):
        for k in range(len(x)):
            for i in range(x.shape[1]):
                x[k, i] *= normal[k, i]


@kernel
def whiten(arrays: Arrays, gaussian: Gaussian, stage: int, x: np.ndarray, scratch: Scratch) -> None:
    """The transpose of ``colour``. The two in turn multiply by the covariance of the stage's fields."""
    if stage < len(arrays.edge_weights):
        solve_modes_lower(arrays, gaussian.factors[stage], x, scratch)
    _constrain(arrays, stage, gaussian.normal[stage], x)


@subroutine
def colour(arrays: Arrays, gaussian: Gaussian, stage: int, x: np.ndarray, scratch: Scratch) -> None:
    """Turn standard normal values by (mode, area), in place, into the stage's fields less their mean."""
    _constrain(arrays, stage, gaussian.normal[stage], x)
    if stage < len(arrays.edge_weights):
        solve_modes_upper(arrays, gaussian.factors[stage], x, scratch)


@inlined
def _condition_coefficients(arrays: Arrays, sites: Sites, modes: Modes, gaussian: Gaussian, scratch: Scratch) -> float:
    """The Schur complement of the first stage gives the coefficients' precision. Returns half its log determinant."""
    source_row, sources, coupling, root = arrays.source_row, gaussian.sources, gaussian.coupling, gaussian.root
    (count, layers), (rank, areas) = source_row.shape, gaussian.pull.shape
    information, weighted, products = gaussian.information[0], scratch.cells[0], scratch.loadings
    for row in range(len(products)):
        for j in range(len(root)):
            products[row, j] = 0.0
    for q in range(count):
        first, end = source_row[q, 0], source_row[q, layers - 1] + 1
        if end > first + 1:
            mix(modes.dual[0], arrays.sources[first:end], sources[first:end])
        for k in range(layers):
            source = sources[source_row[q, k]]
            for i in range(areas):
                weighted[k, i] = information[k, i] * source[i]
            scale = modes.scale[0, k]
            for i in range(areas if k < rank else 0):
                coupling[q, k, i] = scale * weighted[k, i]
        whiten(arrays, gaussian, np.intp(0), coupling[q], scratch)
        for k in range(layers):
            for other in range(q + 1):
                entry = dot(weighted[k], sources[source_row[other, k]])
                entry -= dot(coupling[q, k], coupling[other, k]) if k < rank else 0.0
                add_multiple(entry, modes.mode_loadings[other * layers + k], products[q * layers + k])
                if other < q:
                    add_multiple(entry, modes.mode_loadings[q * layers + k], products[other * layers + k])
    mix(modes.mode_loadings.T, products, root)
    for j in range(len(root)):
        root[j, j] += 1.0
        gaussian.level_potential[j] = 0.0
    for t in range(layers if len(arrays.counts.totals) else 0):
        precision, loadings = sites.level[0, t], modes.loadings[t]
        add_multiple(precision * sites.level[1, t], loadings, gaussian.level_potential)
        for j in range(len(root)):
            add_multiple(precision * loadings[j], loadings, root[j])
    return dense_cholesky(root)


@kernel
def recentre(arrays: Arrays, modes: Modes, gaussian: Gaussian, offset: np.ndarray, scratch: Scratch) -> None:
    """Find the Gaussian model's mean when ``offset`` is added to the predictor. It may have no layers, for none."""
    source_row, pull, mean, potential = arrays.source_row, gaussian.pull, gaussian.mean, scratch.cells[0]
    (count, layers), (rank, areas) = source_row.shape, pull.shape
    mix(modes.dual[0], offset, potential)
    for k in range(layers):
        for i in range(areas):
            potential[k, i] = gaussian.potential[0, k, i] - gaussian.information[0, k, i] * potential[k, i]
        scale = modes.scale[0, k]
        for i in range(areas if k < rank else 0):
            pull[k, i] = scale * potential[k, i]
    whiten(arrays, gaussian, np.intp(0), pull, scratch)
    copy(arrays.prior_mean, mean)
    add_multiple(1.0, gaussian.level_potential, mean)
    for q in range(count):
        for k in range(layers):
            entry = dot(potential[k], gaussian.sources[source_row[q, k]])
            entry -= dot(gaussian.coupling[q, k], pull[k]) if k < rank else 0.0
            add_multiple(entry, modes.mode_loadings[q * layers + k], mean)
    dense_solve_lower(gaussian.root, mean)
    dense_solve_upper(gaussian.root, mean)
