"""Rough Gaussian stand-ins for the likelihood. They shape the space that NUTS moves in, and never the posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialsmr.model.family import Family
from spatialsmr.model.priors import Values
from spatialsmr.model.spec import MOST_INTERVAL_WIDTH, ModelSpec

# Ridges on the period, area and area-period effects of the rough fit, as precisions.
_RIDGES = (0.5, 4.0, 25.0)
_AXES: tuple[tuple[int, ...], ...] = ((0,), (1,), ())
_SWEEPS = 20


@dataclass(frozen=True)
class AreaGuide:
    """Each area's linear predictor from its own counts alone, and the information in that: 0 where it has no data."""

    rough: np.ndarray
    information: np.ndarray


def damping(family: Family, hyper: Values, information: np.ndarray) -> Any:
    """The share of a Poisson count's information that the family's own noise leaves."""
    return 1 / (1 + family.noise_variance(hyper) * information)


@dataclass(frozen=True)
class PanelGuide:
    """By (area, period): working responses less each period's level, and their information."""

    levels: np.ndarray
    residuals: np.ndarray
    information: np.ndarray

    @property
    def area_weights(self) -> np.ndarray:
        return self.information.sum(axis=1) / self.information.sum()

    @property
    def period_weights(self) -> np.ndarray:
        return self.information.sum(axis=0) / self.information.sum()

    def areas(self) -> AreaGuide:
        total = self.information.sum(axis=1)
        departures = (self.information * self.residuals).sum(axis=1) / np.maximum(total, 1e-12)
        return AreaGuide(self.period_weights @ self.levels + departures, total)

    def periods(self) -> "PanelGuide":
        """The whole map as one area."""
        return PanelGuide(np.zeros(len(self.levels)), self.levels[None], self.information.sum(axis=0, keepdims=True))

    def project(self, basis: np.ndarray, values: np.ndarray, *, free_level: bool) -> np.ndarray:
        """The information-weighted inner product of each area's ``values`` with each column of ``basis``.

        With ``free_level`` another term takes up the area's mean, so only departures from that count.
        """
        weighted = self.information * values
        return weighted @ basis - (weighted.sum(axis=1, keepdims=True) * self._means(basis) if free_level else 0)

    def basis_information(self, basis: np.ndarray, *, free_level: bool) -> np.ndarray:
        absorbed = (self.information @ basis) * self._means(basis) if free_level else 0
        return np.maximum(self.information @ basis**2 - absorbed, 0)

    def rotate(self, basis: np.ndarray, *, free_level: bool) -> np.ndarray:
        """The rotation of ``basis`` whose coefficients the data of a typical area estimate independently."""
        weights = self.period_weights
        varying = basis - free_level * (weights @ basis)
        return basis @ np.linalg.eigh(varying.T * weights @ varying)[1]

    def _means(self, basis: np.ndarray) -> np.ndarray:
        return self.information @ basis / np.maximum(self.information.sum(axis=1, keepdims=True), 1e-12)


def panel_guide(spec: ModelSpec) -> PanelGuide:
    """Linearise the likelihood about a ridge fit, which unlike log(count) is not biased where counts are small."""
    family, cells, shape = spec.family, spec.family.cells, spec.shape
    widths = np.minimum(cells.interval_high - cells.interval_low, MOST_INTERVAL_WIDTH)
    vagueness = np.bincount(cells.interval_row, widths**2 / 12, len(spec.counts))
    cases, expected, vagueness = (each.reshape(shape) for each in (family.rough_counts, family.expected, vagueness))
    if family.extra_zeros:
        expected = expected * np.where((cases == 0) & (expected > 3), 1e-3, 1)

    def moments(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = expected * np.exp(family.log_risk(predictor.ravel())).reshape(shape)
        return mean, mean * (1 - mean / np.where(family.trials > 0, family.trials, np.inf).reshape(shape))

    start = np.log((cases.sum() + 0.5) / expected.sum())
    effects = [np.zeros((1, cases.shape[1])), np.zeros((len(cases), 1)), np.zeros(cases.shape)]
    for _ in range(_SWEEPS):
        for effect, axis, ridge in zip(effects, _AXES, _RIDGES, strict=True):
            mean, variance = moments(start + sum(effects))
            slope = (cases - mean).sum(axis=axis, keepdims=True) - ridge * effect
            effect += np.clip(slope / (variance.sum(axis=axis, keepdims=True) + ridge), -1, 1)

    mean, variance = moments(start + sum(effects))
    divisor = np.where(variance > 0, variance, 1)
    information = variance**2 / (divisor + vagueness)
    residuals = effects[1] + effects[2] + (cases - mean) / divisor
    centre = (information * residuals).sum() / information.sum()
    return PanelGuide(start + effects[0][0] + centre, residuals - centre, information)
