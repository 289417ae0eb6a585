"""The compiled scan against a plain one that lists every window."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from spatialsmr.clusters.chance import batches, gumbel_p, monte_carlo_p, scatter
from spatialsmr.clusters.scan import search, secondary
from spatialsmr.clusters.scan.null_models import ConstantRisk, Permutation
from spatialsmr.clusters.scan.search import Search
from spatialsmr.clusters.scan.statistics import Likelihood, Runs
from spatialsmr.clusters.scan.windows import Ellipses, FlexibleShapes, ellipse_forms

COUNT, REPLICATES = 16, 70
FORMS = ellipse_forms([(2, 3), (4, 2)])


def all_ellipses(points, weight, most, forms, power):
    """Each window with the mildest penalty that it can have."""
    windows, steps = {}, (points[:, None] - points) @ [1, 1j]
    for ratio, angle in forms:
        turned = steps * np.exp(-1j * np.radians(angle))
        for row in np.hypot(turned.real / ratio, turned.imag).round(9):
            for members in (tuple(np.flatnonzero(row <= radius)) for radius in row):
                windows[members] = max(windows.get(members, 0), (4 * ratio / (ratio + 1) ** 2) ** power)
    return {members: penalty for members, penalty in windows.items() if weight[list(members)].sum() <= most + 1e-9}


def all_flexible(points, weight, most, size, links):
    windows = {}
    for centre, row in enumerate(np.linalg.norm(points[:, None] - points, axis=2)):
        near = np.argsort(row)[1:size]
        for others in (each for count in range(size) for each in combinations(near, count)):
            members = sorted([centre, *others])
            if weight[members].sum() <= most + 1e-9 and connected_components(links[np.ix_(members, members)])[0] == 1:
                windows[tuple(members)] = 1
    return windows


def plain_statistics(observed, at_risk, windows, runs, likelihood):
    """One row for each window and run of periods; `observed` has a last axis of maps."""
    inside = np.array([np.isin(np.arange(COUNT), members) for members in windows], float)
    rows = []
    for first, last in runs:
        during = slice(first, last + 1)
        basis = during if likelihood.stratified else slice(None)
        c, n = inside @ observed[:, during].sum(axis=1), (inside @ at_risk[:, during].sum(axis=1))[:, None]
        total, everyone = observed[:, basis].sum(axis=(0, 1)), at_risk[:, basis].sum()

        def log_likelihood(cases, units):
            rate = cases / np.maximum(units, 1e-300)
            return xlogy(cases, rate) + (xlogy(units - cases, 1 - rate) if likelihood.bernoulli else 0)

        ratio = log_likelihood(c, n) + log_likelihood(total - c, everyone - n) - log_likelihood(total, everyone)
        high, side = c * everyone > n * total, likelihood.side
        rows.append(np.where(np.where(high, (side >= 0) & (c >= 2), side <= 0), ratio, 0))
    return np.array(rows) * np.array(list(windows.values()))[:, None]


def made_up(rng, model, periods, mean, by_period):
    """Cases, what is at risk, and the null model."""
    expected = mean * rng.uniform(0.3, 2, (COUNT, periods))
    observed = rng.poisson(expected * rng.uniform(0.3, 2.5, (COUNT, periods))) + np.eye(COUNT, periods)
    if model == "bernoulli":
        people = observed + rng.poisson(expected)
        return observed, people, ConstantRisk(observed, people, by_period, bernoulli=True)
    if model == "permutation":
        area, period = np.divmod(np.repeat(np.arange(observed.size), observed.astype(int).ravel()), periods)
        null = Permutation(area, period, rng.integers(2, size=len(area)), observed.shape)
        return observed, null.at_risk, null
    expected *= observed.sum(axis=0) / expected.sum(axis=0) if by_period else observed.sum() / expected.sum()
    return observed, expected, ConstantRisk(observed, expected, by_period)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from(["poisson", "bernoulli", "permutation"]),
    time=st.sampled_from(["none", "retrospective", "prospective"]),
    shortest=st.sampled_from([1, 2]),
    side=st.sampled_from([1, -1, 0]),
    mean=st.sampled_from([0.1, 0.4, 6, 800, 2e6]),
    shape=st.sampled_from(["circle", "grid", "ellipse", "flexible"]),
    share=st.sampled_from([0.2, 0.5]),
    trend=st.sampled_from(["kept", "adjusted", "stratified"]),
)
def test_clusters_and_null_maxima_match_brute_force(seed, model, time, shortest, side, mean, shape, share, trend):
    rng, periods = np.random.default_rng(seed), 1 if time == "none" and model != "permutation" else 5
    points = np.argwhere(np.ones((4, 4))) * 0.1 if shape == "grid" else rng.random((COUNT, 2))
    trend, mean = ("kept", min(mean, 6)) if model == "permutation" else (trend, mean)
    observed, at_risk, null = made_up(rng, model, periods, mean, trend != "kept")
    weight, most = at_risk.sum(axis=1), share * at_risk.sum()
    if shape == "flexible":
        links = np.triu(rng.random((COUNT, COUNT)) < 0.4, 1) * 1.0
        links += links.T
        shapes = FlexibleShapes(points, weight, most, np.inf, 4, sparse.csr_array(links))
        windows = all_flexible(points, weight, most, 4, links)
    else:
        forms = FORMS if shape == "ellipse" else FORMS[:1]
        shapes = Ellipses(points, weight, most, forms=forms, penalty=0.5)
        windows = all_ellipses(points, weight, most, forms, 0.5)
    lengths = range(min(shortest, periods), min(3, periods) + 1)
    spans = [(last - length + 1, last) for last in range(periods) for length in lengths if length <= last + 1]
    spans = [span for span in spans if time != "prospective" or span[1] == periods - 1]
    runs = Runs.among(periods, lengths[0], lengths[-1], prospective=time == "prospective")
    likelihood = Likelihood(model == "bernoulli", trend == "stratified", side)
    scan = Search(observed, at_risk, shapes, runs, likelihood, null)
    best, maxima = scan.run(REPLICATES, seed)

    maps, drawn = np.zeros((COUNT, periods, REPLICATES)), np.zeros((COUNT, len(runs.periods), REPLICATES), np.int32)
    null.fill(drawn, runs.periods, batches(REPLICATES, seed)[0][1])
    maps[:, runs.periods] = drawn
    # The periods that no window reaches are not drawn, and only their total counts.
    rest = observed.sum() - maps.sum(axis=(0, 1))
    assert time == "prospective" or not rest.any()
    maps[0, 0] += rest
    precision = 1e-7 + 1e-13 * observed.sum()
    wanted = plain_statistics(maps, at_risk, windows, spans, likelihood).max(axis=(0, 1))
    np.testing.assert_allclose(maxima, wanted, atol=precision)

    real, taken = plain_statistics(observed[..., None], at_risk, windows, spans, likelihood)[..., 0], set()
    for each in secondary.without_overlap(scan, best, maxima.min(), np.ones(COUNT, bool)):
        free = [not taken & set(members) for members in windows]
        own = real[spans.index((each.first, each.last)), list(windows).index(tuple(sorted(each.members)))]
        assert not taken & set(each.members)
        assert each.statistic == pytest.approx(own, abs=precision) == real[:, free].max()
        taken.update(each.members)
    assert real[:, [not taken & set(members) for members in windows]].max(initial=0) <= maxima.min() + precision


def test_threads_memory_and_kept_windows_change_nothing(monkeypatch):
    rng = np.random.default_rng(1)
    points, expected = rng.random((900, 2)), rng.uniform(1, 5, (900, 1))
    observed = rng.poisson(expected * rng.gamma(5, 0.2, (900, 1)))
    expected *= observed.sum() / expected.sum()

    def run(threads):
        shapes = Ellipses(points, expected[:, 0], 0.1 * expected.sum())
        scan = Search(observed, expected, shapes, Runs.among(1), Likelihood(), ConstantRisk(observed, expected))
        best, maxima = scan.run(600, 7, threads=threads)
        found = secondary.without_overlap(scan, best, maxima.min(), np.ones(900, bool))
        return [(each.members.tolist(), each.llr) for each in found], maxima.tolist()

    alone = run(1)
    assert len(alone[0]) > 3
    assert run(4) == alone
    monkeypatch.setattr(search, "_MOST_KEPT", 0)
    monkeypatch.setattr(search, "MOST_SIMULATED", 900 * 512)
    assert run(2) == alone


def test_windows_of_a_large_map_hold_the_nearest_areas():
    rng = np.random.default_rng(2)
    points, weight = rng.standard_normal((1500, 3)) ** 3, rng.exponential(size=1500)
    circles = Ellipses(points, weight, 60.0, most_radius=4.0)
    for centres in circles.blocks():
        windows = circles.around(centres)
        for centre, areas in zip(centres, np.split(windows.area, windows.start[1:-1]), strict=True):
            distance = np.linalg.norm(points - points[centre], axis=1)
            order = np.argsort(distance)
            assert areas.tolist() == order[(weight[order].cumsum() <= 60) & (distance[order] <= 4)].tolist()


@pytest.mark.parametrize("cases", [10, 30, 3000, 30_000])
def test_simulated_maps_are_multinomial(cases):
    expected = np.array([0.01, 5, 0, 1, 2.5, 0.3, 11])
    maps = scatter(cases, expected, 80_000, np.random.default_rng(0))
    share = expected / expected.sum()
    assert (maps.sum(axis=0) == cases).all()
    assert not maps[2].any()
    assert stats.chisquare(maps.sum(axis=1)[share > 0], share[share > 0] * maps.sum()).pvalue > 0.01
    assert (
        stats.kstest(
            maps[6] + np.random.default_rng(1).random(80_000),
            lambda x: np.interp(x, np.arange(cases + 2), stats.binom.cdf(np.arange(-1, cases + 1), cases, share[6])),
        ).pvalue
        > 0.001
    )
    np.testing.assert_allclose(np.cov(maps) / cases, np.diag(share) - np.outer(share, share), atol=0.007)


@pytest.mark.parametrize("periods", [[0, 1, 2], [2, 1]])
def test_permutations_are_hypergeometric_within_each_stratum(periods):
    rng = np.random.default_rng(0)
    area, period, stratum = rng.integers(4, size=60), rng.integers(3, size=60), rng.integers(2, size=60)
    area[stratum == 1] = area[stratum == 1] % 3  # the last area has cases of one stratum only
    null, maps = Permutation(area, period, stratum, (4, 3)), np.zeros((4, len(periods), 20_000), np.int32)
    null.fill(maps, np.array(periods), rng)
    assert (np.bincount(period)[periods] == maps.sum(axis=0).T).all()
    np.testing.assert_allclose(maps.mean(axis=2), null.at_risk[:, periods], atol=0.04)
    first = stratum == 0
    law = stats.hypergeom(first.sum(), (area[first] == 3).sum(), (period[first] == 2).sum())
    np.testing.assert_allclose(
        np.bincount(maps[3, periods.index(2)], minlength=9)[:9] / 20_000, law.pmf(range(9)), atol=0.01
    )


def test_ties_count_against_significance():
    assert monte_carlo_p(0.1 + 0.2, np.array([0.3, 0.2, 0.5])) == 3 / 4


def test_gumbel_p_values_reach_far_into_the_tail():
    law = stats.gumbel_r(7, 1.2)
    maxima = law.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert [gumbel_p(value, maxima) for value in (8, 25)] == pytest.approx(law.sf([8, 25]), rel=0.01)
