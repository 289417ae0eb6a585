"""What a joint fit says of its causes: their correlations, the pattern that they share, and what each gained."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialsmr.core.counts import CAUSE, PERIOD
from spatialsmr.core.errors import InputError
from spatialsmr.core.notices import recording
from spatialsmr.core.signals import signal_of
from spatialsmr.engines.choice import FASTEST, sample_posterior
from spatialsmr.engines.sampling import Draws, Sampling
from spatialsmr.engines.summaries import risk_summaries
from spatialsmr.model.causes import Causes
from spatialsmr.model.layer_effects import AgeWalk
from spatialsmr.model.priors import Values
from spatialsmr.model.spec import ModelSpec, respecify

# Enough for the mean width of a map's intervals, which is all that the lone fits are for.
_LONE_SAMPLING = Sampling(chains=2, draws=200, max_draws=200)


def correlation_table(causes: Causes, values: Values, level: float) -> pd.DataFrame:
    """Each pair's posterior median, its interval, and its probability of being above 0."""
    found = risk_summaries(np.array(list(causes.correlations(values).values())), level, 0.0)[[1, 3, 4, 5]]
    index = pd.MultiIndex.from_tuples([tuple(causes.labels[list(pair)]) for pair in causes.pairs])
    return pd.DataFrame(found.T, index.set_names(["first", "second"]), ["correlation", "lower", "upper", "p_positive"])


def cause_table(causes: Causes, values: Values, narrowing: Mapping[str, float | None], level: float) -> pd.DataFrame:
    """A cause's ``shared_share`` is the squared correlation of its area effects with the shared pattern."""
    correlations, weights = _pattern(causes, values)
    loadings = correlations @ weights
    shares = risk_summaries((loadings**2 / (loadings @ weights)[:, None]).T, level, 0.0)[[1, 3, 4]]
    table = pd.DataFrame(shares.T, causes.labels, ["shared_share", "shared_lower", "shared_upper"])
    table.insert(0, "sigma", [np.median(values[name]) for name in causes.scales])
    return table.assign(narrowing=pd.Series(narrowing, dtype=float))


def shared_table(spec: ModelSpec, causes: Causes, values: Values, rr: np.ndarray, level: float) -> pd.DataFrame:
    """The first principal component of the causes' standardised area effects, as a risk for a typical cause.

    It is relative to the average area, and leaves out the covariates. ``rr`` is by (draw, row of the count table).
    """
    correlations, weights = _pattern(causes, values)
    scales = np.column_stack([values[name] for name in causes.scales])
    slopes = np.array([values[name] for name in spec.design.names]).reshape(-1, len(rr)).T * spec.design.scales
    loadings = correlations @ weights
    typical = (scales * np.abs(loadings)).mean(axis=1) / (loadings @ weights)
    shares = _layer_shares(spec)
    scores = np.empty((len(spec.adjacency), len(rr)))
    for draw, risks in enumerate(rr):
        predictor = spec.family.predictor(np.log(np.maximum(risks, np.finfo(np.float32).tiny)))
        effects = (predictor - spec.design.matrix @ slopes[draw]).reshape(len(scores), len(weights), -1) @ shares
        scores[:, draw] = (effects - effects.mean(axis=0)) @ (typical[draw] * weights / scales[draw])
    found = risk_summaries(np.exp(scores), level, 1.0)[[0, 3, 4, 5]]
    table = pd.DataFrame(found.T, spec.adjacency.ids, ["rr_mean", "rr_lower", "rr_upper", "p_exceed"])
    return table.assign(signal=signal_of(table["p_exceed"]))


def _layer_shares(spec: ModelSpec) -> np.ndarray:
    """Weights for a cause's layers under which the departures by age and period cancel, and leave its area effect."""
    factors = (factor for term in spec.terms for factor in term.layers.factors)
    by_age = next((factor.neutral_weights for factor in factors if isinstance(factor, AgeWalk)), np.ones(1))
    shares = by_age.repeat(len(spec.axes.get(PERIOD, [None])))
    return shares / shares.sum()


def narrowing_by_cause(spec: ModelSpec, draws: Draws, seed: int) -> dict[str, float | None]:
    """By how much of their length each cause's intervals for log risk are shorter than when it is fitted alone."""
    found: dict[str, float | None] = {}
    for cause in spec.axes[CAUSE]:
        rows = spec.counts.index.get_level_values(CAUSE) == cause
        own = {name.removesuffix(f"[{cause}]"): text for name, text in spec.options()["priors"].items()}
        try:
            with recording(silent=True):
                alone = respecify(spec, spec.counts[rows].droplevel(CAUSE), priors=own)
                _, sample = sample_posterior(alone, FASTEST, _LONE_SAMPLING, seed, progress=False)
        except InputError:  # as when it has counts in only one period
            found[cause] = None
            continue
        joint = draws["rr"][:, :: max(draws["rr"].shape[1] // 100, 1)][..., rows]
        found[cause] = float(1 - _mean_spread(joint) / _mean_spread(sample.draws["rr"]))
    return found


def _mean_spread(rr: np.ndarray) -> float:
    return float(np.log(np.maximum(rr, np.finfo(np.float32).tiny)).std(axis=(0, 1)).mean())


def _pattern(causes: Causes, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The correlations by (draw, cause, cause), and the leading eigenvector of their mean, signed to sum above 0."""
    correlations = Causes(causes.labels, scaled=False).covariance_at(values)
    weights = np.linalg.eigh(correlations.mean(axis=0))[1][:, -1]
    return correlations, np.copysign(1, weights.sum().round(9) or weights[0]) * weights
