"""The first Gaussian approximation: the effects' mode and theta's, found in turn by steps that never go downhill."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from spatialsmr.engines.sampling import CannotMixError
from spatialsmr.engines.sparse.chain import Chain
from spatialsmr.engines.sparse.sites import rough_approximation
from spatialsmr.model.vectors import aligned_zeros

_MOST_ROUNDS = 40
# theta's approximate posterior is given an sd of at most 3, however flat it looks.
_LEAST_CURVATURE = 1 / 9


def approximate(chain: Chain) -> None:
    """Move the chain to theta's approximate mode, with z at 0 and the sites that suit the effects' mode there."""
    problem = chain.problem
    theta = np.where(problem.kinds == "scale", math.log(0.3), 0.0)
    chain.settle(rough_approximation(problem, theta), theta)
    for _ in range(_MOST_ROUNDS):
        for _ in range(3):
            gain = _climb(chain)
            approximation = chain.moments().approximation()
            chain.state.z[:] = 0.0
            chain.settle(approximation, theta)
            if gain < 1 + 0.01 * problem.size:
                break
        slope, curvature = theta_derivatives(chain, crossed=False)
        step = newton_step(slope, curvature)[0]
        height = chain.state.log_density[:2].sum()
        while step @ slope > 0.1 and not chain.log_densities((theta + step)[None])[0] > height:
            step /= 2
        theta = theta + step
        chain.settle(chain.approximation, theta)
        if step @ slope < 0.5:
            break


def newton_step(slope: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A step uphill of at most 1 in each hyperparameter, and the covariance that the curvature implies."""
    values, vectors = np.linalg.eigh(curvature)
    covariance = (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
    step = covariance @ slope
    return step / max(1.0, np.abs(step).max()), covariance


def theta_derivatives(chain: Chain, widths: Any = 0.02, *, crossed: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the log density in theta with z fixed, and minus its Hessian, by finite differences."""
    axes = np.eye(len(chain.theta))
    pairs = list(combinations(range(len(axes)), 2)) if crossed else []
    diagonals = np.reshape([axes[j] + axes[k] for j, k in pairs], (-1, len(axes)))
    rises = chain.log_densities(chain.theta + widths * np.vstack([axes, -axes, diagonals, -diagonals]))
    rises -= chain.state.log_density[:2].sum()
    if not np.isfinite(rises).all():
        raise CannotMixError("its Gaussian approximation broke down")
    (up, down), both = rises[: 2 * len(axes)].reshape(2, -1), rises[2 * len(axes) :].reshape(2, -1).sum(axis=0)
    hessian = np.diag(up + down)
    for (j, k), rise in zip(pairs, both, strict=True):
        hessian[j, k] = hessian[k, j] = (rise - hessian[j, j] - hessian[k, k]) / 2
    return (up - down) / (2 * widths), -hessian / np.outer(widths, widths)


def _climb(chain: Chain) -> float:
    """Move z towards its mode by conjugate gradients, and return the gain in log density.

    In z the Gaussian model is the preconditioner, so a step of 1 is Newton's where the sites are good. Where they are
    not, as in an epidemic, such steps diverge, so each is shortened until it gains.
    """
    z = chain.state.z

    def at(place: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = aligned_zeros(len(z))
        return chain.log_correction(place, gradient) - (place**2).sum() / 2, gradient - place

    start, gradient = at(z)
    if not math.isfinite(start):
        raise CannotMixError("its Gaussian approximation broke down")
    height, direction, length = start, gradient, 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_MOST_ROUNDS):
            square, rate = (gradient**2).sum(), (gradient * direction).sum()
            if square < 0.1 + 1e-5 * len(z):
                break
            if not rate > 0:
                direction, rate = gradient, square
            length = min(
                length, (2 * math.sqrt(len(z)) + 10 * math.sqrt(abs(height))) / math.sqrt((direction**2).sum())
            )
            for _ in range(_MOST_ROUNDS):
                new_height, new_gradient = at(z + length * direction)
                if new_height > height:
                    break
                length /= 4
            else:
                break
            z += length * direction
            left = (new_gradient * direction).sum() / rate
            length *= 1 / min(max(1 - left, 0.25), 2.0)
            direction = new_gradient + max((new_gradient * (new_gradient - gradient)).sum() / square, 0.0) * direction
            height, gradient = new_height, new_gradient
    return height - start
