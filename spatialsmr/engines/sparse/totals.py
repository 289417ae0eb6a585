"""The part of the likelihood that known totals give, which unlike the rest is not a sum over cells."""

from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.likelihood import CELL, TOTAL, Counts, log_cells
from spatialsmr.model import totals
from spatialsmr.model.vectors import aligned_zeros, kernel, subroutine

MEAN, VARIANCE, RISE = range(3)
_log_total = subroutine(totals.log_total)


class Sums(NamedTuple):
    """The moments that ``log_cells`` gives each interval, and their sums over the parts of each total."""

    by_interval: np.ndarray
    by_total: np.ndarray


def empty_sums(counts: Counts) -> Sums:
    return Sums(aligned_zeros(len(counts.intervals), 3), aligned_zeros(len(counts.totals), 3))


@kernel
def log_data(counts: Counts, own: np.ndarray, predictor: np.ndarray, derivatives: np.ndarray, sums: Sums) -> float:
    """The log likelihood of the cells and the totals.

    The slopes leave out how a total's variance changes against its mean. That is slight, and Metropolis corrects it.
    The curvatures, which only guide the sites, gain what a total says of each cell by itself.
    """
    log_density = log_cells(counts, own, predictor, derivatives, sums.by_interval.ctypes.data)
    if not len(counts.totals):
        return log_density
    for total in range(len(counts.totals)):
        for moment in range(3):
            sums.by_total[total, moment] = 0.0
    add_moments(counts.intervals, sums.by_interval, 1.0, sums.by_total)
    by_cell = derivatives.reshape((2, derivatives.size // 2))
    for interval in range(len(counts.intervals)):
        total = int(counts.intervals[interval, TOTAL])
        if total >= 0:
            precision = counts.totals[total, 1] / (sums.by_total[total, VARIANCE] + totals.FLOOR)
            cell, rise = int(counts.intervals[interval, CELL]), sums.by_interval[interval, RISE]
            by_cell[0, cell] += precision * rise * (counts.totals[total, 0] - sums.by_total[total, MEAN])
            by_cell[1, cell] += precision * rise**2
    return log_density + log_totals(counts.totals, sums.by_total)


@subroutine
def add_moments(intervals: np.ndarray, by_interval: np.ndarray, sign: float, by_total: np.ndarray) -> None:
    for interval in range(len(intervals)):
        total = int(intervals[interval, TOTAL])
        if total >= 0:
            for moment in range(3):
                by_total[total, moment] += sign * by_interval[interval, moment]


@subroutine
def log_totals(known: np.ndarray, by_total: np.ndarray) -> float:
    log_density = 0.0
    for total in range(len(known)):
        mean, variance = max(by_total[total, MEAN], 0.0), max(by_total[total, VARIANCE], 0.0)
        log_density += known[total, 1] * _log_total(known[total, 0], mean, variance)
    return log_density


def level_information(counts: Counts, sums: Sums, layers: int) -> np.ndarray:
    """What the totals say about the level of each layer, as a precision."""
    total = counts.intervals[:, TOTAL].astype(np.int64)
    is_part, areas = total >= 0, counts.exact.shape[1] // layers
    precision = counts.totals[:, 1] / (sums.by_total[:, VARIANCE] + totals.FLOOR)
    rises = sums.by_interval[is_part, RISE] * np.sqrt(precision[total[is_part]])
    return np.bincount(counts.intervals[is_part, CELL].astype(np.int64) // areas, rises, layers) ** 2
