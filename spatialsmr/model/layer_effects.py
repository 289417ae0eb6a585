"""Gaussian effects over layers, such as periods. Layers are few, so each has a dense covariance; its scale is 1."""
# ruff: noqa: RUF012

from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from spatialsmr.model.ops import exp, expm1, log
from spatialsmr.model.priors import Kind, Parametrised, Values
from spatialsmr.model.timeline import Timeline

# The correlation at which an AR(1)'s basis makes its coefficients independent.
_TYPICAL_CORRELATION = 0.7
# In years: where a first band must end to count as infancy, and the width that an open band is taken to have.
_INFANCY, _OPEN_WIDTH = 5, 10


class LayerEffect(Parametrised):
    """The effect lies in the span of ``basis``. Without parameters, the coefficients of that are standard normal."""

    sentence: ClassVar[str]
    least_layers: ClassVar[int] = 2
    # As a temporal effect: whether it has a part that is not straight, and whether a straight line is added to that.
    has_curve: ClassVar[bool] = True
    has_line: ClassVar[bool] = False

    def __init__(self, timeline: Timeline, suffix: str = "") -> None:
        self.timeline, self.suffix = timeline, suffix

    @cached_property
    def basis(self) -> np.ndarray:
        typical = self.covariance(**dict.fromkeys(self.parameters, _TYPICAL_CORRELATION))
        variances, directions = np.linalg.eigh(typical)
        spanned = variances > 1e-10 * variances[-1]
        return directions[:, spanned] * np.sqrt(variances[spanned])

    def covariance(self, *args: Any, **parameters: Any) -> Any:
        """In plain arithmetic or ``ops``. Each parameter has two last axes of length 1."""
        return self.basis @ self.basis.T

    def covariance_at(self, values: Values) -> Any:
        """By (..., layer, layer), where each of ``values`` has the shape (...)."""
        return self.covariance(**{name: _as_matrices(value) for name, value in self.own(values).items()})


def _as_matrices(value: Any) -> Any:
    """With two more axes, of length 1."""
    return (value if hasattr(value, "owner") else np.asarray(value))[..., None, None]


class Fixed(LayerEffect):
    def __init__(self, basis: np.ndarray) -> None:
        self.basis = basis


class Product(LayerEffect):
    """The Kronecker product of one effect for each axis of the layers."""

    def __init__(self, factors: list[LayerEffect]) -> None:
        self.factors = factors

    @property
    def hyperparameters(self) -> dict[str, Kind]:
        return {name: kind for factor in self.factors for name, kind in factor.hyperparameters.items()}

    @property
    def prior_kinds(self) -> dict[str, Kind]:
        return {name: kind for factor in self.factors for name, kind in factor.prior_kinds.items()}

    @cached_property
    def basis(self) -> np.ndarray:
        return reduce(np.kron, (factor.basis for factor in self.factors))

    def covariance_at(self, values: Values) -> np.ndarray:
        whole = np.ones((1, 1))
        for factor in self.factors:
            blocks = whole[..., :, None, :, None] * factor.covariance_at(values)[..., None, :, None, :]
            whole = blocks.reshape(*blocks.shape[:-4], -1, blocks.shape[-2] * blocks.shape[-1])
        return whole


class Independent(LayerEffect):
    @cached_property
    def basis(self) -> np.ndarray:
        return np.eye(len(self.timeline))


class Line(LayerEffect):
    sentence = "a straight line"
    has_curve, has_line = False, True

    @cached_property
    def basis(self) -> np.ndarray:
        return self.timeline.standard_time[:, None]


class RW1(LayerEffect):
    """A step's variance is in proportion to its gap. The variances have a geometric mean of 1 (Sørbye and Rue 2014)."""

    sentence = "a first-order random walk"

    @cached_property
    def basis(self) -> np.ndarray:
        steps = self.timeline.steps[:, None]
        root = np.linalg.pinv(self._innovations(np.diff(np.eye(len(self.timeline)), axis=0) / steps, steps))
        return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)

    def _innovations(self, slopes: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return slopes * np.sqrt(steps)


class RW2(RW1):
    """That of Lindgren and Rue (2008), which on even gaps is the usual one. It has no straight line in it."""

    sentence = "a second-order random walk"
    least_layers, has_line = 3, True

    def _innovations(self, slopes: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)


class AgeWalk(Fixed):
    """A first-order random walk over the middles of the age bands, less its mean over the expected cases.

    The area effect is then the risk that most cases show, and a departure is in doubt at the ages that have few.
    A band of infants is independent of the rest, with the typical variance, since they die of other things.
    """

    sentence = (
        "Each age band had its own intercept. An area's departure from that curve was the area effect plus a term that "
        "was smooth over the map and followed a first-order random walk over age, from which infancy stood apart."
    )

    def __init__(self, low: np.ndarray, high: np.ndarray, expected: np.ndarray) -> None:
        infants = int(low[0] == 0 and high[0] <= _INFANCY and len(low) > 2)
        widths = np.where(np.isfinite(high), high - low, _OPEN_WIDTH)
        middles = (low + widths / 2)[infants:]
        walk = RW1(Timeline(pd.Index(middles), middles)).basis
        self.basis = block_diag(np.eye(infants), walk - np.average(walk, axis=0, weights=expected[infants:] + 1e-9))
        # Under these weights a departure's mean is 0.
        self.neutral_weights = np.r_[np.zeros(infants), expected[infants:] + 1e-9]


class AR1(LayerEffect):
    """A stationary AR(1) less its mean, scaled so that its variances average 1. As rho nears 1 it becomes an RW1."""

    parameters = {"rho": "proportion"}
    sentence = "a first-order autoregression"
    least_layers = 3

    def covariance(self, rho: Any) -> Any:
        decay = expm1(self.timeline.lags * log(rho))
        by_row, overall = decay.mean(axis=-1, keepdims=True), decay.mean(axis=(-2, -1), keepdims=True)
        return (by_row + decay.mean(axis=-2, keepdims=True) - overall - decay) / overall


class ForwardAR1(LayerEffect):
    """The AR(1) of CARBayesST: the first period, and the innovation over the shortest gap, have variance 1."""

    parameters = {"rho": "proportion"}

    def covariance(self, rho: Any) -> Any:
        lags = self.timeline.lags
        elapsed = np.minimum.outer(lags[0], lags[0]) + 1
        return exp(lags * log(rho)) * expm1(2 * elapsed * log(rho)) / expm1(2 * log(rho))


class ZeroSumForwardAR1(ForwardAR1):
    """``ForwardAR1`` given that it sums to zero."""

    def covariance(self, rho: Any) -> Any:
        whole = super().covariance(rho)
        by_row = whole.sum(axis=-1, keepdims=True)
        return whole - by_row * whole.sum(axis=-2, keepdims=True) / by_row.sum(axis=-2, keepdims=True)
