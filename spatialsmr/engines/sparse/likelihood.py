"""A family's own formulas, compiled into one loop over the cells. The sampler calls that loop by its address."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from spatialsmr.core.censored import interval_moments
from spatialsmr.core.compiling import compiled_callback
from spatialsmr.model import ops, vectors
from spatialsmr.model.families import Poisson
from spatialsmr.model.family import Family
from spatialsmr.model.spec import MOST_INTERVAL_WIDTH
from spatialsmr.model.totals import SMALL_TAIL
from spatialsmr.model.vectors import OPTIONS, kernel, subroutine

_FLOATS = types.CPointer(types.float64)
_SIGNATURE = types.float64(_FLOATS, types.intp, _FLOATS, types.intp, _FLOATS, _FLOATS, _FLOATS, _FLOATS)
_STEP = 1e-3
# A sum over counts ends where the log of a term's share falls below this.
_NEGLIGIBLE = -36.0
CELL, LOW, HIGH, OFFSET, TRIALS, TOTAL = range(6)


def _teach(operation: Callable, on_numbers: Any) -> None:
    def call(x: float) -> float:
        return on_numbers(float(x))

    call.__qualname__ = f"call_{on_numbers.__name__}"
    overload(operation, strict=False, jit_options={"forceinline": True, **OPTIONS})(lambda x: call)


for _name in ("exp", "log", "log1p", "expit", "is_zero", "softplus"):
    _teach(getattr(ops, _name), getattr(vectors, _name))
_teach(ops.expm1, math.expm1)
_teach(ops.log_gamma, math.lgamma)


class Counts(NamedTuple):
    address: np.ndarray
    exact: np.ndarray  # rows: 1 where there is a known count, that count, its offset, its trials
    intervals: np.ndarray  # columns: cell, low, high, offset, trials, and the total that it is part of or -1
    totals: np.ndarray  # columns: the excess over its parts' lower bounds, and the weight


def build_counts(family: Family, rows: np.ndarray) -> Counts:
    """``rows`` gives each cell's row of the count table."""
    cells, at = family.cells, family.cells.interval_row
    known = cells.expected[rows] > 0
    offset = family.offset(np.where(known, cells.expected[rows], 1.0), rows)
    exact = np.array([known, cells.observed[rows], offset, family.trials[rows]], dtype=float)
    bounds, interval_offset = (cells.interval_low, cells.interval_high), family.offset(cells.interval_expected, at)
    intervals = np.column_stack(
        [np.argsort(rows)[at], *bounds, interval_offset, family.trials[at], cells.interval_total]
    )
    totals = np.column_stack([cells.total_excess, cells.total_weight])
    return Counts(np.array([compile_family(family)], np.uintp), exact, intervals, totals)


@kernel
def log_likelihood(counts: Counts, own: np.ndarray, predictor: np.ndarray, derivatives: np.ndarray) -> float:
    """Without the known counts' ``log_constant``, or any total. Fills ``derivatives`` as ``log_cells`` does."""
    return log_cells(counts, own, predictor, derivatives, np.uintp(0))


@subroutine
def log_cells(counts: Counts, own: np.ndarray, predictor: np.ndarray, derivatives: np.ndarray, moments: int) -> float:
    """Fills ``derivatives`` with the slopes, then minus the curvatures.

    ``moments`` is 0, or the address of a row for each interval. That receives the mean of the count less its lower
    bound, its variance and the slope of its mean, all given that it lies in the interval.
    """
    exact, intervals = counts.exact, counts.intervals
    tables = exact.ctypes.data, np.uintp(exact.shape[1]), intervals.ctypes.data, np.uintp(len(intervals))
    return _call(counts.address[0], (*tables, own.ctypes.data, predictor.ctypes.data, derivatives.ctypes.data, moments))


@intrinsic
def _call(_typing: Any, address: Any, words: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.float64(address, words), generate


@cache
def _compilable(function: Callable) -> Callable:
    return register_jitable(forceinline=True, **OPTIONS)(function)


def compile_family(family: Family) -> int:
    """The address of its loop. Raises a NumbaError if its formulas use more than arithmetic and ``ops``."""
    kind: Any = type(family)
    return _compiled(kind).address


@cache
def _compiled(family: type[Family]) -> Any:
    log_kernel, log_constant = _compilable(family.log_kernel), _compilable(family.log_constant)
    by_differences = family.derivatives is Family.derivatives
    derivatives = _compilable(_differences(log_kernel) if by_differences else family.derivatives)
    interval = _compilable(_of_poisson if log_kernel is Poisson.log_kernel else _by_sums(family, derivatives))
    own_size = max(len(family.parameters), 1)
    # Numba's cache would miss a change in another file, but it does look at the values that a function closes over.
    files = [Path(each.__code__.co_filename) for each in (log_kernel, log_constant, interval_moments.py_func)]
    files += [Path(str(module.__file__)) for module in (ops, vectors)]
    stamps = tuple(file.stat().st_mtime if file.is_file() else math.nan for file in files)

    def loop(
        table: Any, cells: int, bounds: Any, intervals: int, own_at: Any, predictor_at: Any, out: Any, moments_at: Any
    ) -> float:
        exact, predictor, results = carray(table, (4, cells)), carray(predictor_at, cells), carray(out, (2, cells))
        own, total, _ = to_fixed_tuple(carray(own_at, own_size), own_size), 0.0, stamps
        for cell in range(cells):
            known, count, trials = exact[0, cell], exact[1, cell], exact[3, cell]
            x = known * (exact[2, cell] + predictor[cell])
            total += known * log_kernel(count, x, trials, own)
            slope, curvature = derivatives(count, x, trials, own)
            results[0, cell], results[1, cell] = known * slope, known * curvature

        moments = carray(moments_at, (intervals, 3))
        for number, row in enumerate(carray(bounds, (intervals, 6))):
            cell = int(row[CELL])
            found = interval(row[LOW], row[HIGH], row[OFFSET] + predictor[cell], row[TRIALS], own)
            log_probability, slope, curvature, mean, variance, rise = found
            total += log_probability
            results[0, cell] += slope
            results[1, cell] += curvature
            if moments.ctypes.data:
                moments[number, 0], moments[number, 1], moments[number, 2] = mean - row[LOW], variance, rise
        return total

    # Cached code is found by name, so each family needs its own.
    loop.__qualname__ = f"loop_{family.__module__}_{family.__qualname__}".replace(".", "_")
    lasting = not (by_differences or "<" in loop.__qualname__ or math.isnan(sum(stamps)))
    return compiled_callback(loop, _SIGNATURE, cache=lasting, error_model="numpy", fastmath=OPTIONS["fastmath"])


def _of_poisson(low: float, high: float, x: float, trials: float, own: Any) -> tuple[float, ...]:
    """log P(low <= Y <= high), its slope and minus its curvature; given that, Y's mean, variance and mean's slope."""
    rate = math.exp(x)
    log_probability, mean, variance = interval_moments(rate, low, high)
    return log_probability, mean - rate, rate - variance, mean, variance, variance


def _by_sums(family: type[Family], derivatives: Callable) -> Callable:
    """What ``_of_poisson`` gives, for any family."""
    log_kernel, log_constant = _compilable(family.log_kernel), _compilable(family.log_constant)
    whole_mean = _compilable(family.mean)

    @register_jitable(**OPTIONS)
    def averages(low: float, high: float, x: float, trials: float, own: Any) -> tuple[float, ...]:
        """log P, and the means of s, c - s², y, y² and y s, where a count y has the slope s and the curvature -c."""
        log_probability, count = -1e300, low
        slope = bend = mean = square = product = 0.0
        while count <= high:
            mass = log_kernel(count, x, trials, own) + log_constant(count, trials, own)
            own_slope, own_curvature = derivatives(count, x, trials, own)
            log_probability = max(log_probability, mass) + vectors.softplus(-abs(log_probability - mass))
            share = math.exp(mass - log_probability)
            slope += share * (own_slope - slope)
            bend += share * (own_curvature - own_slope**2 - bend)
            mean += share * (count - mean)
            square += share * (count**2 - square)
            product += share * (count * own_slope - product)
            if low > 0 and not mass - log_probability > _NEGLIGIBLE:
                break
            count += 1
        return log_probability, slope, bend, mean, square, product

    def interval(low: float, high: float, x: float, trials: float, own: Any) -> tuple[float, ...]:
        if high == math.inf:
            log_below, slope, bend, mean, _, product = averages(0.0, low - 1, x, trials, own)
            below = math.exp(log_below)
            if below < 1 - SMALL_TAIL:
                # Over all counts, s and c - s² have the mean 0.
                odds, (overall, overall_rise) = below / (1 - below), whole_mean(x, trials)
                slope, bend, mean = -odds * slope, -odds * bend, (overall - below * mean) / (1 - below)
                rise = (overall_rise - below * product) / (1 - below) - mean * slope
                # Above 0, each family's s is a straight line in y.
                step = derivatives(low + 1, x, trials, own)[0] - derivatives(low, x, trials, own)[0]
                return math.log1p(-below), slope, bend + slope**2, mean, rise / step, rise
            high = trials if trials else low + MOST_INTERVAL_WIDTH
        log_probability, slope, bend, mean, square, product = averages(low, high, x, trials, own)
        return log_probability, slope, bend + slope**2, mean, max(square - mean**2, 0.0), product - mean * slope

    return interval


def _differences(log_kernel: Callable) -> Callable:
    def derivatives(count: float, x: float, trials: float, own: Any) -> tuple[float, float]:
        below, above = log_kernel(count, x - _STEP, trials, own), log_kernel(count, x + _STEP, trials, own)
        return (above - below) / (2 * _STEP), (2 * log_kernel(count, x, trials, own) - above - below) / _STEP**2

    return derivatives
