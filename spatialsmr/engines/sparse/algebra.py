"""Compiled linear algebra on arrays of (mode or layer, area). BLAS would start threads, and its sums depend on them."""

import math
from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.problem import Arrays, Problem
from spatialsmr.model.cholesky import eliminate, solve_lower, solve_upper
from spatialsmr.model.pattern import Pattern
from spatialsmr.model.vectors import aligned_zeros, as_vectors, inlined, keep_apart, subroutine

# Modes that share one pass over the pattern. Four cost about 1.4 times as much as one.
TOGETHER = 4
_LONG = 32


class Scratch(NamedTuple):
    packed: np.ndarray
    work: np.ndarray
    place: np.ndarray
    cells: np.ndarray  # two arrays of (layer, area)
    loadings: np.ndarray
    turn: np.ndarray


def empty_scratch(problem: Problem) -> Scratch:
    layers, areas = problem.layers, problem.areas
    for_solves = aligned_zeros(areas, TOGETHER), aligned_zeros(areas * TOGETHER), np.zeros(areas, np.uint32)
    rank = problem.span.shape[1]
    small = aligned_zeros(problem.arrays.source_row.size, problem.coefficients), aligned_zeros(rank, rank)
    return Scratch(*for_solves, aligned_zeros(2, layers, areas), *small)


def factor_shape(pattern: Pattern, modes: int) -> tuple[int, int]:
    """Modes that are solved together share their rows of the factors, entry by entry."""
    return TOGETHER * math.ceil(modes / TOGETHER), 8 * math.ceil(pattern.value_start[-1] / 8)


@inlined
def factorise_modes(
    arrays: Arrays, diagonals: np.ndarray, edges: np.ndarray, edge_scale: float, factors: np.ndarray, scratch: Scratch
) -> None:
    """Factorise a matrix for each row of ``diagonals``, which is replaced by the reciprocals of L's."""
    pattern, packed, work = arrays.pattern, as_vectors(scratch.packed, TOGETHER), as_vectors(scratch.work, TOGETHER)
    for mode in range(0, len(diagonals), TOGETHER):
        if mode + 1 == len(diagonals):
            eliminate(pattern, diagonals[mode], edges, edge_scale, factors[mode], scratch.work, scratch.place)
        else:
            _pack(diagonals, mode, scratch.packed)
            eliminate(pattern, packed, edges, edge_scale, as_vectors(factors[mode], TOGETHER), work, scratch.place)
            _unpack(scratch.packed, mode, diagonals)


@subroutine
def solve_modes_lower(arrays: Arrays, factors: np.ndarray, x: np.ndarray, scratch: Scratch) -> None:
    pattern, packed, work = arrays.pattern, as_vectors(scratch.packed, TOGETHER), as_vectors(scratch.work, TOGETHER)
    for mode in range(0, len(x), TOGETHER):
        if mode + 1 == len(x):
            solve_lower(pattern, factors[mode], x[mode], scratch.work)
        else:
            _pack(x, mode, scratch.packed)
            solve_lower(pattern, as_vectors(factors[mode], TOGETHER), packed, work)
            _unpack(scratch.packed, mode, x)


@inlined
def solve_modes_upper(arrays: Arrays, factors: np.ndarray, x: np.ndarray, scratch: Scratch) -> None:
    pattern, packed, work = arrays.pattern, as_vectors(scratch.packed, TOGETHER), as_vectors(scratch.work, TOGETHER)
    for mode in range(0, len(x), TOGETHER):
        if mode + 1 == len(x):
            solve_upper(pattern, factors[mode], x[mode], scratch.work)
        else:
            _pack(x, mode, scratch.packed)
            solve_upper(pattern, as_vectors(factors[mode], TOGETHER), packed, work)
            _unpack(scratch.packed, mode, x)


@subroutine
def _pack(rows: np.ndarray, first: int, packed: np.ndarray) -> None:
    """Interleave four rows. Past the last row, that one is repeated."""
    last = len(rows) - 1
    a, b, c, d = rows[first], rows[first + 1], rows[min(first + 2, last)], rows[min(first + 3, last)]
    for i in range(len(a)):
        packed[i, 0], packed[i, 1], packed[i, 2], packed[i, 3] = a[i], b[i], c[i], d[i]


@subroutine
def _unpack(packed: np.ndarray, first: int, rows: np.ndarray) -> None:
    last = len(rows) - 1
    a, b, c, d = rows[first], rows[first + 1], rows[min(first + 2, last)], rows[min(first + 3, last)]
    for i in range(len(a)):
        a[i], b[i], c[i], d[i] = packed[i, 0], packed[i, 1], packed[i, 2], packed[i, 3]


@subroutine
def add_mixed(weights: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """out += weights @ source, with as many rows and columns of ``weights`` as those two need."""
    size = source.shape[1] if len(source) else 0
    for tile in range(size // _LONG):
        for row in range(len(out)):
            long = as_vectors(out[row], _LONG)[tile]
            for k in range(len(source)):
                long += weights[row, k] * as_vectors(source[k], _LONG)[tile]
            as_vectors(out[row], _LONG)[tile] = long
    for tile in range(size // _LONG * (_LONG // 4), size // 4):
        for row in range(len(out)):
            short = as_vectors(out[row], 4)[tile]
            for k in range(len(source)):
                short += weights[row, k] * as_vectors(source[k], 4)[tile]
            as_vectors(out[row], 4)[tile] = short
    for i in range(size // 4 * 4, size):
        for row in range(len(out)):
            single = out[row, i]
            for k in range(len(source)):
                single += weights[row, k] * source[k, i]
            out[row, i] = single


@subroutine
def mix(weights: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    keep_apart()
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = 0.0
    add_mixed(weights, source, out)


@subroutine
def dot(first: np.ndarray, second: np.ndarray) -> float:
    keep_apart()
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@subroutine
def add_multiple(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    keep_apart()
    for i in range(len(out)):
        out[i] += factor * source[i]


@subroutine
def copy(source: np.ndarray, out: np.ndarray) -> None:
    keep_apart()
    for i in range(len(out)):
        out[i] = source[i]


@subroutine
def dense_cholesky(matrix: np.ndarray) -> float:
    """Replace the lower triangle by its Cholesky factor, and return that factor's log determinant."""
    log_determinant = 0.0
    for j in range(len(matrix)):
        for k in range(j + 1):
            entry = matrix[j, k] - dot(matrix[j][:k], matrix[k][:k])
            matrix[j, k] = math.sqrt(entry) if k == j else entry / matrix[k, k]
        log_determinant += math.log(matrix[j, j])
    return log_determinant


@subroutine
def dense_solve_lower(root: np.ndarray, x: np.ndarray) -> None:
    for j in range(len(x)):
        x[j] = (x[j] - dot(root[j][:j], x)) / root[j, j]


@subroutine
def dense_solve_upper(root: np.ndarray, x: np.ndarray) -> None:
    for j in range(len(x) - 1, -1, -1):
        x[j] /= root[j, j]
        add_multiple(-x[j], root[j], x[:j])
