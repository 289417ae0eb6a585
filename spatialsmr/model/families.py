"""The families that come with spatialsmr."""
# ruff: noqa: RUF012

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv, gammaincc, logit

from spatialsmr.core.censored import interval_moments_array
from spatialsmr.core.counts import likelihood_terms
from spatialsmr.core.errors import InputError
from spatialsmr.core.notices import source_of
from spatialsmr.model.family import ALL, Family, Own, Rows, refuse
from spatialsmr.model.ops import exp, expit, is_zero, log, log1p, log_gamma, softplus
from spatialsmr.model.priors import Values

# Added to overdispersion², to keep the negative binomial's shape where differences of log-gammas still have digits.
SHAPE_FLOOR = 1e-9


class Poisson(Family):
    label = "Poisson"
    is_divisible = True

    @staticmethod
    def log_kernel(count: Any, x: Any, trials: Any, own: Own) -> Any:
        return count * x - exp(x)

    @staticmethod
    def log_constant(count: Any, trials: Any, own: Own) -> Any:
        return -log_gamma(count + 1)

    @staticmethod
    def derivatives(count: Any, x: Any, trials: Any, own: Own) -> tuple[Any, Any]:
        mean = exp(x)
        return count - mean, mean

    @staticmethod
    def draw(rng: np.random.Generator, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return rng.poisson(exp(x))

    def at_most(self, count: np.ndarray, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return gammaincc(count + 1, exp(x))

    def interval(self, low: Any, high: Any, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        mean, low, high = (np.array(each).ravel() for each in np.broadcast_arrays(exp(x), low, high))
        log_probability, count, variance = interval_moments_array(mean, low, high)
        return np.reshape([log_probability, count - mean, mean - variance], (3, *x.shape))


class Binomial(Family):
    """The predictor is the log odds ratio against ``reference_risk``."""

    label = "binomial"
    predictor_label = "log odds ratio against the expected risk"
    legend = "RR and rate_ratio are ratios of risks. The parameters are on the scale of log odds."

    @classmethod
    def of(cls, counts: pd.DataFrame, trials: np.ndarray | None = None) -> Self:
        if "population" not in counts:
            raise InputError(
                f"{source_of(counts)}: the binomial likelihood needs the number of people at risk. Name its column "
                "with --population."
            )
        has_data = likelihood_terms(counts.assign(suppressed_cells="")).has_data
        trials = np.where(has_data, counts["population"].to_numpy(float), 0.0)
        least = counts["observed"].fillna(counts["observed_low"]).to_numpy(float)
        remedy = "The binomial counts each person at most once; for events or person-years use the poisson likelihood."
        refuse(counts, ~(trials % 1 == 0), "the population must be a whole number of people", remedy)
        refuse(counts, has_data & (least > trials), "the count must not exceed the population", remedy)
        too_many = has_data & (counts["expected"].to_numpy(float) >= trials)
        refuse(counts, too_many, "the expected count must be below the population", remedy)
        most = counts["observed_high"].where(np.isinf(counts["observed_high"]), counts["observed_high"].clip(0, trials))
        return super().of(counts.assign(observed_high=most), trials)

    @staticmethod
    def mean(x: Any, trials: Any) -> tuple[Any, Any]:
        return trials * expit(x), trials * expit(x) * expit(-x)

    @staticmethod
    def log_kernel(count: Any, x: Any, trials: Any, own: Own) -> Any:
        return count * x - trials * softplus(x)

    @staticmethod
    def log_constant(count: Any, trials: Any, own: Own) -> Any:
        return log_gamma(trials + 1) - log_gamma(count + 1) - log_gamma(trials - count + 1)

    @staticmethod
    def derivatives(count: Any, x: Any, trials: Any, own: Own) -> tuple[Any, Any]:
        risk = expit(x)
        return count - trials * risk, trials * risk * (1 - risk)

    @staticmethod
    def draw(rng: np.random.Generator, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return rng.binomial(trials.astype(np.int64), expit(x))

    def at_most(self, count: np.ndarray, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return np.where(count < trials, betainc(np.maximum(trials - count, 1), count + 1, expit(-x)), 1.0)

    @cached_property
    def reference_risk(self) -> np.ndarray:
        """Each row's risk at RR = 1. A row with no data takes that of the whole table."""
        overall = np.full(len(self.trials), self.expected.sum() / self.trials.sum())
        return np.divide(self.expected, self.trials, out=overall, where=self.trials > 0)

    def offset(self, expected: np.ndarray, rows: Rows) -> np.ndarray:
        return logit(self.reference_risk[rows])

    def log_risk(self, predictor: Any, rows: Rows = ALL) -> Any:
        return -softplus(-predictor - logit(self.reference_risk[rows])) - np.log(self.reference_risk[rows])

    def predictor(self, log_risk: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        # A risk stored in single precision can round to 1 or just past it.
        reference = self.reference_risk[rows]
        return logit(np.minimum(reference * np.exp(log_risk), 1 - 1e-12)) - logit(reference)

    @cached_property
    def rough_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        has_data = self.cells.has_data
        risk = np.where(has_data, (self.rough_counts + 0.5) / (self.trials + 1), self.reference_risk)
        return logit(risk) - logit(self.reference_risk), has_data * (self.cells.observed + 0.5) * (1 - risk)

    def count_interval(self, observed: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Clopper and Pearson's."""
        trials, tail = self.trials, (1 - level) / 2
        lower = np.where(observed > 0, betaincinv(observed, trials - observed + 1, tail), 0.0)
        upper = np.where(observed < trials, betaincinv(observed + 1, trials - observed, 1 - tail), 1.0)
        return trials * lower, trials * upper

    def ratio_columns(self, ratios: np.ndarray, comparisons: list[str]) -> dict[str, Any]:
        """exp(slope) is an odds ratio; at the map's overall risk p it gives a ratio of risks of OR / (1 - p + p OR)."""
        risk = self.rough_counts.sum() / self.trials.sum()
        texts = [f"{text}, from a risk of {100 * risk:.3g}%" for text in comparisons]
        odds = dict(zip(["odds_ratio", "odds_lower", "odds_upper"], ratios, strict=True))
        return super().ratio_columns(ratios / (1 - risk + risk * ratios), texts) | odds


class NegativeBinomial(Family):
    label = "negative binomial"
    parameters = {"overdispersion": "scale"}
    single_count_caution = (
        "With one count an area, overdispersion cannot be told from real differences in risk between areas. The "
        "negative binomial treats part of a lone area's excess as noise, so it can hide one."
    )

    @staticmethod
    def log_kernel(count: Any, x: Any, trials: Any, own: Own) -> Any:
        excess = own[0] ** 2 + SHAPE_FLOOR
        return count * x - (count + 1 / excess) * softplus(x + log(excess))

    @staticmethod
    def log_constant(count: Any, trials: Any, own: Own) -> Any:
        shape = 1 / (own[0] ** 2 + SHAPE_FLOOR)
        return log_gamma(count + shape) - log_gamma(shape) - log_gamma(count + 1) - count * log(shape)

    @staticmethod
    def derivatives(count: Any, x: Any, trials: Any, own: Own) -> tuple[Any, Any]:
        mean, excess = exp(x), own[0] ** 2 + SHAPE_FLOOR
        return (count - mean) / (1 + excess * mean), mean * (1 + excess * count) / (1 + excess * mean) ** 2

    @staticmethod
    def draw(rng: np.random.Generator, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        excess = own[0] ** 2 + SHAPE_FLOOR
        return rng.poisson(exp(x) * rng.gamma(1 / excess, excess, x.shape))

    def at_most(self, count: np.ndarray, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        shape = 1 / (own[0] ** 2 + SHAPE_FLOOR)
        return betainc(shape, count + 1, shape / (shape + exp(x)))

    def noise_variance(self, values: Values) -> Any:
        return values["overdispersion"] ** 2


class ZeroInflated(Family):
    """The Poisson part's mean makes up for the extra zeros."""

    label = "zero-inflated Poisson"
    parameters = {"zero_share": "proportion"}
    extra_zeros = "zero_share"
    log_constant = staticmethod(Poisson.log_constant)

    @staticmethod
    def log_kernel(count: Any, x: Any, trials: Any, own: Own) -> Any:
        log_mean, zero = x - log1p(-own[0]), is_zero(count)
        mean = exp(log_mean)
        return zero * log(own[0] + (1 - own[0]) * exp(-mean)) + (1 - zero) * (log1p(-own[0]) + count * log_mean - mean)

    @staticmethod
    def derivatives(count: Any, x: Any, trials: Any, own: Own) -> tuple[Any, Any]:
        mean = exp(x) / (1 - own[0])
        extra = is_zero(count) * own[0] / (own[0] + (1 - own[0]) * exp(-mean))  # P(this is an extra zero)
        return count - (1 - extra) * mean, (1 - extra) * mean * (1 - extra * mean)

    @staticmethod
    def draw(rng: np.random.Generator, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return rng.poisson(exp(x) / (1 - own[0])) * (rng.uniform(size=x.shape) >= own[0])

    def at_most(self, count: np.ndarray, x: np.ndarray, trials: np.ndarray, own: Own) -> np.ndarray:
        return own[0] + (1 - own[0]) * gammaincc(count + 1, exp(x) / (1 - own[0]))

    @cached_property
    def rough_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        rough, information = super().rough_predictor
        return rough, np.where(self.cells.observed > 0, information, information / 10)
