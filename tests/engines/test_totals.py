"""Counts that are known by their ranges and their total, against the exact sum over every way to make that total."""

import numpy as np
import pandas as pd
import pytest

from spatialsmr.api.fit import fit_spec
from spatialsmr.core.counts import TOTAL, TOTAL_GROUP, TOTAL_WEIGHT
from spatialsmr.engines.sparse.problem import Problem
from spatialsmr.engines.sparse.totals import empty_sums, log_data
from spatialsmr.model.spec import specify
from spatialsmr.neighbours.adjacency import Adjacency
from tests.engines.sparse import oracle

FAMILIES = {
    "poisson": {},
    "binomial": {},
    "negative_binomial": {"overdispersion": 0.4},
    "zero_inflated": {"zero_share": 0.2},
}
EXPECTED = np.array([1.0, 2, 3, 4, 5, 6, 7, 8, 12, 30, 3, 15])
LOW, HIGH, KNOWN = np.repeat([0, 10], [8, 4]), np.repeat([9, np.inf], [8, 4]), 104
CHAIN = Adjacency(pd.Index([f"a{k}" for k in range(12)]), np.column_stack([np.arange(11), np.arange(1, 12)]))


def spec_of(family, *, weight=1.0, **options):
    counts = oracle.count_table(CHAIN, None, list(zip(LOW, HIGH, strict=True)), EXPECTED, population=200.0)
    totals = {TOTAL_GROUP: 0, TOTAL: KNOWN, TOTAL_WEIGHT: weight}
    return specify(counts.assign(**totals), CHAIN, likelihood=family, **options)


def masses(family, predictor):
    """By (count, cell), and 0 outside each cell's range."""
    counts = np.arange(2000)[:, None]
    found = oracle.probability(family, counts, predictor, EXPECTED, 200.0, FAMILIES[family])
    return np.where((counts >= LOW) & (counts <= HIGH), found, 0)


def exact(family, predictor):
    total = np.ones(1)
    for cell in masses(family, predictor)[: KNOWN + 1].T:
        total = np.convolve(total, cell)[: KNOWN + 1]
    return np.log(total[KNOWN])


def compiled(family, predictor, weight=1.0):
    problem = Problem(spec_of(family, weight=weight))
    counts, derivatives = problem.arrays.counts, np.zeros((2, 1, 12))
    own = np.array([*FAMILIES[family].values(), 0.0])
    found = log_data(counts, own, predictor[problem.rows], derivatives, empty_sums(counts))
    return found, derivatives[0, 0][np.argsort(problem.rows[0])]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("level", [-5.0, -1.5, 0.0, 1.5])
def test_ranges_alone_are_exact_in_either_tail(family, level):
    predictor = level + np.linspace(-0.3, 0.3, 12)
    found, slopes = compiled(family, predictor, weight=0.0)
    below, middle, above = (np.log(masses(family, predictor + step).sum(axis=0)) for step in (-1e-5, 0, 1e-5))
    assert found == pytest.approx(middle.sum(), rel=1e-6)
    np.testing.assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_level_has_nearly_its_exact_posterior(family):
    levels, pattern = np.linspace(-1.2, 1.2, 97), np.random.default_rng(0).normal(0, 0.2, 12)
    moments = []
    for logs in (
        [exact(family, level + pattern) for level in levels],
        [compiled(family, level + pattern)[0] for level in levels],
    ):
        weights = np.exp(logs - np.max(logs))
        mean = np.average(levels, weights=weights)
        moments.append((mean, np.sqrt(np.average((levels - mean) ** 2, weights=weights))))
    (mean, sd), (our_mean, our_sd) = moments
    assert abs(our_mean - mean) < 0.1 * sd
    assert our_sd == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_pymc_has_the_same_density(family):
    import pytensor
    import pytensor.tensor as pt

    from spatialsmr.engines.pymc.families import _interval_logp

    predictor, own = pt.vector(), [pt.as_tensor(np.float64(value)) for value in FAMILIES[family].values()]
    logp = _interval_logp(spec_of(family).family, predictor, own)
    evaluate = pytensor.function([predictor], [logp, pt.grad(logp, predictor)], mode="FAST_COMPILE")
    for level in (-4.0, -0.5, 0.0, 1.0):
        at = level + np.linspace(-0.3, 0.3, 12)
        found, gradient = evaluate(at)
        assert found == pytest.approx(compiled(family, at)[0], rel=1e-5)
        assert np.isfinite(gradient).all()


def test_patches_leave_the_total_where_it_is():
    """Their local moves add up the totals by another route than the rest of the sampler."""
    settings = {"engine": "sparse", "sampling": None, "seed": 1, "level": 0.95, "threshold": 1.0, "progress": False}
    plain, patched = (
        fit_spec(spec_of("poisson", patches=flag), None, **settings).rr_draws() @ EXPECTED for flag in (False, True)
    )
    for totals in (plain, patched):  # under a flat prior on the level, the mean total is gamma(KNOWN)
        assert totals.mean() == pytest.approx(KNOWN, rel=0.02)
        assert totals.std() == pytest.approx(KNOWN**0.5, rel=0.08)
