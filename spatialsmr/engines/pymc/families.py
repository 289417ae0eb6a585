"""Any family in PyMC. ``predictor`` is the sum of the model's terms, for each row of the count table."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spatialsmr.core.counts import row_labels
from spatialsmr.engines.pymc.priors import Tensor
from spatialsmr.model.family import Family
from spatialsmr.model.spec import ModelSpec
from spatialsmr.model.totals import SMALL_TAIL, log_total

# How many counts of a rare upper tail are added up.
_TAIL_COUNTS = 100


def observe(model: pm.Model, spec: ModelSpec, hyper: dict[str, Tensor], predictor: Tensor) -> None:
    family, cells = spec.family, spec.family.cells
    own, rows = [hyper[name] for name in family.parameters], np.flatnonzero(cells.expected > 0)
    if len(rows):
        observed, trials = cells.observed[rows], family.trials[rows]
        x = family.offset(cells.expected[rows], rows) + (
            predictor if len(rows) == len(spec.counts) else predictor[rows]
        )

        def random(x: np.ndarray, trials: np.ndarray, *own: np.ndarray, rng: Any, size: Any = None) -> np.ndarray:
            return family.draw(rng, np.broadcast_to(x, size or x.shape), trials, own)

        def logp(count: Tensor, x: Tensor, trials: Tensor, *own: Tensor) -> Tensor:
            return family.log_mass(count, x, trials, own)

        if (observed % 1 == 0).all():
            model.add_coord("counted_area", row_labels(spec.counts.index[rows]))
            whole = {"observed": observed.astype(np.int64), "dtype": "int64", "dims": "counted_area"}
            pm.CustomDist("observed", x, trials, *own, random=random, logp=logp, **whole)
        else:
            # A discrete distribution would round them.
            pm.Potential("observed", logp(pt.as_tensor(observed), x, trials, *own).sum())
    if len(cells.interval_row):
        pm.Potential("suppressed", _interval_logp(family, predictor, own))


def _interval_logp(family: Family, predictor: Tensor, own: list[Tensor]) -> Tensor:
    """The sum of log P(low <= Y <= high), and the log probability of any known totals given that."""
    cells, logp = family.cells, 0.0
    means = variances = pt.zeros(len(cells.total_excess) + 1)  # the last takes those that are part of no total
    # Cells of like width share a table, so that one wide interval does not slow the rest.
    groups = np.ceil(np.log2(cells.interval_high - cells.interval_low + 1) / 2)
    for some in groups == np.unique(groups)[:, None]:
        low, high, rows = cells.interval_low[some], cells.interval_high[some], cells.interval_row[some]
        cell = _Cells(family, family.offset(cells.interval_expected[some], rows) + predictor[rows], rows, own)
        log_probability, mean, variance = cell.at_least(low) if np.isinf(high).any() else cell.between(low, high)[:3]
        logp += log_probability.sum()
        means = pt.inc_subtensor(means[cells.interval_total[some]], mean - low)
        variances = pt.inc_subtensor(variances[cells.interval_total[some]], variance)
    if len(cells.total_excess):
        logp += (cells.total_weight * log_total(cells.total_excess, means[:-1], variances[:-1])).sum()
    return logp


class _Cells(NamedTuple):
    """Counts that are known only by their bounds. A sum over them stays finite where a difference of CDFs does not."""

    family: Family
    x: Tensor
    rows: np.ndarray
    own: list[Tensor]

    def between(self, low: np.ndarray, high: np.ndarray) -> tuple[Tensor, ...]:
        """log P(low <= Y <= high); and given that, Y's mean and variance, and the means of its slope s and of Y s."""
        counts = low[:, None] + np.arange((high - low).max() + 1)
        possible, trials = pt.as_tensor(np.minimum(counts, high[:, None])), self.family.trials[self.rows, None]
        masses = self.family.log_mass(possible, self.x[:, None], trials, self.own)
        masses += np.where(counts <= high[:, None], 0, -1e300)
        log_probability = pt.logsumexp(masses, axis=1)
        shares = pt.exp(masses - log_probability[:, None])
        slopes = self.family.derivatives(possible, self.x[:, None], trials, self.own)[0]
        mean = (shares * counts).sum(axis=1)
        others = (counts - mean[:, None]) ** 2, slopes, counts * slopes
        return log_probability, mean, *((shares * each).sum(axis=1) for each in others)

    def at_least(self, low: np.ndarray) -> tuple[Tensor, ...]:
        """log P(Y >= low), and Y's mean and variance given that: from the counts below, unless it is rare."""
        trials = self.family.trials[self.rows]
        log_below, mean_below, _, slope_below, product_below = self.between(0 * low, low - 1)
        below = pt.minimum(pt.exp(log_below), 1 - SMALL_TAIL / 2)
        overall, overall_rise = self.family.mean(self.x, trials)
        mean = (overall - below * mean_below) / (1 - below)
        rise = (overall_rise - below * (product_below - mean * slope_below)) / (1 - below)
        # Above 0, each family's slope is a straight line in the count.
        first, second = (self.family.derivatives(pt.as_tensor(y), self.x, trials, self.own)[0] for y in (low, low + 1))
        common = pt.log1p(-below), mean, rise / (second - first)
        rare = self.between(low, np.minimum(low + _TAIL_COUNTS, np.where(trials > 0, trials, np.inf)))
        return tuple(pt.switch(below < 1 - SMALL_TAIL, *pair) for pair in zip(common, rare, strict=False))
