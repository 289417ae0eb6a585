"""A family: the distribution of a count given its linear predictor. Under each one the mean count is expected * RR."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from spatialsmr.core.counts import LikelihoodTerms, likelihood_terms, row_labels
from spatialsmr.core.errors import InputError, counted, list_some
from spatialsmr.core.notices import source_of
from spatialsmr.model.ops import exp, log1p
from spatialsmr.model.priors import Parametrised, Values
from spatialsmr.standardise.intervals import poisson_interval

Rows = slice | np.ndarray
Own = Sequence[Any]
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Family(Parametrised):
    """A count table's data under one distribution. ``expected`` and ``trials`` are 0 in a row with no data.

    A subclass gives ``label``, ``parameters``, ``log_kernel``, ``log_constant`` and ``draw``; the rest has defaults.
    Those are elementwise, in ``x`` = ``offset`` + the predictor, with the parameters' values in order in ``own``.

    In the methods that take ``rows``, which picks distinct rows of the count table, the predictor has the shape
    (..., rows), and each of ``values`` is a number or an array that broadcasts to the shape (...).
    """

    cells: LikelihoodTerms
    expected: np.ndarray
    trials: np.ndarray

    label: ClassVar[str]
    predictor_label: ClassVar[str] = "log relative risk"
    # A line for the fit's summary, and a notice for fits with one count an area.
    legend: ClassVar[str] = ""
    single_count_caution: ClassVar[str] = ""
    # Whether a count is a sum of independent ones of the same family, over strata or fractions.
    is_divisible: ClassVar[bool] = False
    # The parameter that is the probability of a zero whatever the risk, if there is one.
    extra_zeros: ClassVar[str | None] = None

    @classmethod
    def of(cls, counts: pd.DataFrame, trials: np.ndarray | None = None) -> Self:
        """Check a count table against the family."""
        if not cls.is_divisible:
            counts = counts.assign(suppressed_cells="")
            fractions = counts[["observed", "observed_low", "observed_high"]].mod(1).gt(0).any(axis=1).to_numpy()
            refuse(counts, fractions, f"the {cls.label} likelihood needs whole counts", "Use the poisson likelihood.")
        cells = likelihood_terms(counts)
        expected = np.where(cells.has_data, counts["expected"].to_numpy(float), 0.0)
        return cls(cells, expected, np.zeros(len(counts)) if trials is None else trials)

    @staticmethod
    def log_kernel(count: Any, x: Any, trials: Any, own: Own) -> Any:
        """The part of the log probability of ``count`` that depends on x, written with ``ops``."""
        raise NotImplementedError

    @staticmethod
    def log_constant(count: Any, trials: Any, own: Own) -> Any:
        """The rest of it."""
        raise NotImplementedError

    @staticmethod
    def draw(rng: np.random.Generator, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        raise NotImplementedError

    @staticmethod
    def mean(x: Any, trials: Any) -> tuple[Any, Any]:
        """The mean count, and its slope in x."""
        return exp(x), exp(x)

    def log_mass(self, count: Any, x: Any, trials: Any, own: Own) -> Any:
        return self.log_kernel(count, x, trials, own) + self.log_constant(count, trials, own)

    def derivatives(self, count: Any, x: Any, trials: Any, own: Own) -> tuple[Any, Any]:
        """The slope of ``log_kernel`` in x, and minus its curvature."""
        below, middle, above = (self.log_kernel(count, x + step, trials, own) for step in (-1e-3, 0, 1e-3))
        return (above - below) / 2e-3, (2 * middle - above - below) / 1e-6

    def at_most(self, count: np.ndarray, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        """P(Y <= count), for whole counts of 0 or more."""
        each = range(int(count.max(initial=0)) + 1)
        return sum(((y <= count) * np.exp(self.log_mass(y, x, trials, own)) for y in each), np.zeros(x.shape))

    def interval(self, low: Any, high: Any, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        """log P(low <= Y <= high), its slope in x and minus its curvature, stacked."""
        total, first, second = np.full(x.shape, -np.inf), np.zeros(x.shape), np.zeros(x.shape)
        for step in range(int((high - low).max()) + 1):
            at = low + step <= high
            arguments = (low[at] + step, x[..., at], trials[at], own)
            mass, (slope, curvature) = self.log_mass(*arguments), self.derivatives(*arguments)
            total[..., at] = np.logaddexp(total[..., at], mass)
            share = np.exp(mass - total[..., at])
            first[..., at] += share * (slope - first[..., at])
            second[..., at] += share * (curvature - slope**2 - second[..., at])
        return np.array([total, first, second + first**2])

    def offset(self, expected: np.ndarray, rows: Rows) -> np.ndarray:
        """x at a predictor of 0, for cells of these rows that expect so many cases."""
        return np.log(expected)

    def log_risk(self, predictor: Any, rows: Rows = ALL) -> Any:
        return predictor

    def predictor(self, log_risk: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        """The sum of the model's terms."""
        return log_risk

    def log_probability(self, predictor: np.ndarray, values: Values, rows: Rows = ALL) -> np.ndarray:
        """The log probability of each row's data, be it a count or bounds on one; 0 for a row with none."""
        return self._by_row(lambda *cell: [self.log_mass(*cell)], slice(0, 1), predictor, values, rows)[0]

    def slope_and_curvature(self, predictor: np.ndarray, values: Values, rows: Rows = ALL) -> list[np.ndarray]:
        """The slope of ``log_probability``, and minus its curvature."""
        return self._by_row(self.derivatives, slice(1, 3), predictor, values, rows)

    def simulate(self, rng: np.random.Generator, predictor: np.ndarray, values: Values, rows: Rows) -> np.ndarray:
        """A new whole count for each of ``rows``, which must have data."""
        return self.draw(rng, self.offset(self.expected[rows], rows) + predictor, self.trials[rows], self._own(values))

    def cdf(self, count: np.ndarray, predictor: np.ndarray, values: Values, rows: Rows) -> np.ndarray:
        """P(Y <= count) for the whole count of each of ``rows``, which must have data."""
        x = self.offset(self.expected[rows], rows) + predictor
        below = self.at_most(np.maximum(np.floor(count), 0), x, self.trials[rows], self._own(values))
        return np.where(count < 0, 0.0, below)

    @cached_property
    def rough_counts(self) -> np.ndarray:
        """Each row's count, with the middle of each interval or, if its total is known, its share of that."""
        cells = self.cells
        guesses, is_part = (cells.interval_low + cells.interval_high) / 2, cells.interval_total >= 0
        total, expected = cells.interval_total[is_part], cells.interval_expected[is_part]
        low, high = cells.interval_low[is_part], cells.interval_high[is_part]
        shares = low + expected * (cells.total_excess / np.bincount(total, expected))[total]
        guesses[is_part] = np.minimum(shares, high)
        guesses = np.where(np.isinf(guesses), np.maximum(cells.interval_low, cells.interval_expected), guesses)
        return cells.observed + np.bincount(cells.interval_row, guesses, len(cells.observed))

    @cached_property
    def rough_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's predictor from its own counts alone, and the information in that: 0 where it has no data."""
        cases, has_data = self.rough_counts + 0.5, self.cells.has_data
        return np.log(cases / np.where(has_data, self.expected, cases)), has_data * (self.cells.observed + 0.5)

    def noise_variance(self, values: Values) -> Any:
        """Roughly, the variance that the family adds to the log of a Poisson count's mean. It only guides samplers."""
        return 0.0

    def shift(self, values: Values) -> Any:
        """What the log mean of the counts that are not extra zeros has over the predictor."""
        return -log1p(-values[self.extra_zeros]) if self.extra_zeros else 0.0

    def count_interval(self, observed: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The exact interval of each count's mean."""
        return poisson_interval(observed, level=level)

    def ratio_columns(self, ratios: np.ndarray, comparisons: list[str]) -> dict[str, Any]:
        """The table of rate ratios, from the median and the limits of each exp(slope)."""
        return {"comparison": comparisons, **dict(zip(["rate_ratio", "lower", "upper"], ratios, strict=True))}

    def _own(self, values: Values) -> Own:
        return [np.asarray(values[name], dtype=float)[..., None] for name in self.parameters]

    def _by_row(self, exact: Any, wanted: slice, predictor: np.ndarray, values: Values, rows: Rows) -> list[np.ndarray]:
        """Add up ``exact`` of each row's known count and the ``wanted`` results of ``interval`` for its other cells."""
        cells, own, numbers = self.cells, self._own(values), np.arange(len(self.expected))[rows]
        known = cells.expected[numbers] > 0
        x = self.offset(np.where(known, cells.expected[numbers], 1.0), numbers) + predictor
        totals = list(exact(cells.observed[numbers], x, self.trials[numbers], own))
        if not known.all():
            totals = [np.where(known, each, 0.0) for each in totals]
        if len(some := np.flatnonzero(np.isin(cells.interval_row, numbers))):
            at, order = cells.interval_row[some], np.argsort(numbers)
            places = order[np.searchsorted(numbers, at, sorter=order)]
            x = self.offset(cells.interval_expected[some], at) + predictor[..., places]
            found = self.interval(cells.interval_low[some], cells.interval_high[some], x, self.trials[at], own)
            for total, part in zip(totals, found[wanted], strict=True):
                np.add.at(total.T, places, part.T)
        return totals


def refuse(counts: pd.DataFrame, faulty: np.ndarray, rule: str, remedy: str) -> None:
    if faulty.any():
        raise InputError(
            f"{source_of(counts)}: {rule}, which fails in {counted(int(faulty.sum()), 'row')} "
            f"({list_some(row_labels(counts.index[faulty]))}). {remedy}"
        )
