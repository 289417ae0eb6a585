"""The Poisson distribution restricted to an interval, for counts that are known only to lie between two bounds."""

import math

import numpy as np

from spatialsmr.core.compiling import compiled

_NEGLIGIBLE = 1e-18


@compiled
def interval_moments(mean: float, low: float, high: float) -> tuple[float, float, float]:
    """Return log P(low <= Y <= high) for Y ~ Poisson(mean), and the mean and variance of Y given that it is so.

    The terms are summed outwards from the largest and relative to it, so the result stays finite however far the
    interval lies in a tail. As a function of log(mean), the log probability has slope ``conditional mean - mean`` and
    curvature ``conditional variance - mean``.
    """
    if not 0 < mean < math.inf:
        return (0.0 if mean == 0 and low == 0 else -math.inf), float(low), 0.0
    if high == math.inf and mean - low > 10 * math.sqrt(mean):
        return 0.0, mean, mean
    peak = min(max(np.floor(mean), low), high)
    total, first, second = 1.0, 0.0, 0.0
    for direction in (1.0, -1.0):
        term, count = 1.0, peak + direction
        while low <= count <= high and term > _NEGLIGIBLE:
            term *= mean / count if direction > 0 else (count + 1) / mean
            total += term
            first += term * (count - peak)
            second += term * (count - peak) ** 2
            count += direction
    shift = first / total
    log_probability = peak * math.log(mean) - mean - math.lgamma(peak + 1) + math.log(total)
    return log_probability, peak + shift, second / total - shift**2


@compiled
def interval_moments_array(
    mean: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``interval_moments`` over one-dimensional float arrays of equal length."""
    results = np.empty((3, len(mean)))
    for cell in range(len(mean)):
        results[0, cell], results[1, cell], results[2, cell] = interval_moments(mean[cell], low[cell], high[cell])
    return results[0], results[1], results[2]
