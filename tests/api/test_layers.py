"""Fits by cause and by age, from a table to saved files and checks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatialsmr as ss
from spatialsmr.report.methods import methods_paragraph
from spatialsmr.standardise.life_table import expectancies
from tests.disclosure.shapes import simulated_study
from tests.maps import grid_areas
from tests.model.agreement import assert_same_posterior

AREAS = grid_areas(7, 7, islands=1)
AREAS["zone"] = np.where(np.arange(50) < 21, "south", "north")
QUICK = {"engine": "sparse", "seed": 1, "progress": False, "chains": 2, "draws": 400}
BANDS = {"0": 0.004, "1-39": 0.0006, "40-64": 0.005, "65-74": 0.02, "75+": 0.09}
STANDARD = pd.DataFrame({"age": list(BANDS), "population": [1, 46, 33, 11, 9]})


def by_cause(periods=()):
    """The rare cause follows the common one; the third has nothing to do with either."""
    rng = np.random.default_rng(1)
    common, own, other = 0.4 * rng.standard_normal((3, 50))
    truth = np.exp(np.column_stack([common, 0.95 * common + 0.3 * own, other]))
    axes = {"id": AREAS.index, "site": ["common", "rare/C09", "unrelated"]} | ({"year": periods} if periods else {})
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    table["expected"] = table["site"].map({"common": 200.0, "rare/C09": 20.0, "unrelated": 60.0})
    table["truth"], table["x"] = np.repeat(truth.ravel(), len(periods) or 1), rng.normal(size=len(table))
    return table.assign(observed=rng.poisson(table["expected"] * table["truth"]))


def by_age(periods=()):
    rng = np.random.default_rng(2)
    axes = {"id": AREAS.index, "age": list(BANDS)} | ({"year": periods} if periods else {})
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    table["population"] = table["age"].map(STANDARD.set_index("age")["population"]) * rng.integers(50, 400, len(table))
    risk = np.repeat(np.exp(0.2 * rng.standard_normal(50)), len(table) // 50)
    return table.assign(observed=rng.poisson(table["population"] * table["age"].map(BANDS) * risk))


@pytest.fixture(scope="module")
def causes():
    counts = by_cause().astype({"observed": object})
    counts.loc[[4, 7], "observed"] = [None, "<20"]
    return ss.fit(AREAS, counts, cause="site", covariates=["x"], **QUICK)


@pytest.fixture(scope="module")
def ages():
    return ss.fit(AREAS, by_age(), by_age="age", standard=STANDARD, life_expectancy=True, at_age=65, **QUICK)


def test_the_related_causes_are_found_and_the_rare_one_gains(causes):
    assert causes.converged
    pairs = causes.correlations
    assert pairs.loc[("common", "rare/C09"), "lower"] > 0.4
    assert pairs.loc[("common", "unrelated"), "lower"] < 0 < pairs.loc[("common", "unrelated"), "upper"]
    table = causes.causes
    assert table.loc["rare/C09", "narrowing"] > 0.2 > table["narrowing"].drop("rare/C09").abs().max()
    assert table.loc["unrelated", "shared_share"] < 0.3 < 0.7 < table["shared_share"].drop("unrelated").min()
    truth = by_cause().query("site == 'common'")["truth"]
    assert np.corrcoef(np.log(causes.shared["rr_mean"]), np.log(truth))[0, 1] > 0.9
    assert list(causes.rate_ratios.index) == ["x[common]", "x[rare/C09]", "x[unrelated]"]
    assert causes.areas["status"].value_counts().to_dict() == {"observed": 148, "missing": 1, "suppressed": 1}


def test_standardised_rates_and_life_expectancy_are_those_of_each_draw(ages):
    cells, weights = ages.spec.counts, STANDARD["population"].to_numpy() / 100
    people, low = cells["population"].to_numpy().reshape(50, 5), np.array([0, 1, 40, 65, 75])
    rates = ages.posterior["posterior"]["rr"].to_numpy().reshape(-1, 50, 5) * cells["reference_rate"].to_numpy()[:5]
    dsr, whole = 1e5 * rates @ weights, 1e5 * (rates * people).sum(axis=1) / people.sum(axis=0) @ weights
    table, limits = ages.areas, [0.5, 0.025, 0.975]
    np.testing.assert_allclose(table[["dsr_median", "dsr_lower", "dsr_upper"]].T, np.quantile(dsr, limits, 0), 1e-5)
    np.testing.assert_allclose(table["dsr_p_exceed"], (dsr > whole[:, None]).mean(axis=0), atol=0.002)
    np.testing.assert_allclose(table["rr_mean"] * table["expected"], (rates * people).sum(axis=2).mean(axis=0), 1e-5)
    np.testing.assert_allclose(ages.ages["rate_mean"], 1e5 * rates.mean(axis=0).ravel(), 1e-5)
    years = np.median(expectancies(rates, low, np.r_[low[1:], np.inf]), axis=0)
    np.testing.assert_allclose(table[["life_expectancy", "life_expectancy_65"]], years[:, [0, 3]], 1e-5)

    young = 1e5 * rates[..., :4] @ weights[:4] / weights[:4].sum()
    np.testing.assert_allclose(ages.standardised_rates(ages="<75")["dsr_mean"], young.mean(axis=0), 1e-5)
    south = 1e5 * (rates * people)[:, :21].sum(axis=1) / people[:21].sum(axis=0) @ weights
    assert ages.roll_up("zone").loc["south", "dsr_upper"] == pytest.approx(np.quantile(south, 0.975), 1e-5)


@pytest.mark.parametrize(("name", "words"), [("causes", "LKJ with shape 1"), ("ages", "Chiang's method")])
def test_they_are_saved_loaded_checked_and_described(name, words, request, tmp_path):
    fit = request.getfixturevalue(name)
    loaded = ss.load(fit.save(tmp_path, figures=False))
    pd.testing.assert_frame_equal(loaded.areas, fit.areas, check_dtype=False)
    for stem, table in fit.extra_tables().items():
        assert (tmp_path / f"{stem}.csv").exists()
        pd.testing.assert_frame_equal(loaded.extra_tables()[stem], table)
    assert repr(loaded) == repr(fit)
    assert words in methods_paragraph(loaded.run, 50)
    verdicts = ss.check(loaded, refit=False, progress=False).verdicts
    assert (verdicts.loc[["leave_one_out", "dispersion", "calibration"], "status"] != "problem").all()
    assert ss.compare([fit, loaded], refit=False, progress=False).table["elpd_diff"].abs().max() < 1e-6


@pytest.mark.parametrize("axis", ["cause", "age"])
def test_either_goes_with_periods(axis, tmp_path):
    table = (by_cause if axis == "cause" else by_age)([2020, 2021, 2022])
    table["observed"] *= np.where(table["year"] == 2022, 2, 1)
    layers = {"cause": "site"} if axis == "cause" else {"by_age": "age", "standard": STANDARD}
    fit = ss.fit(AREAS, table, time="year", **layers, **QUICK | {"draws": 50, "max_draws": 50})
    fit = ss.load(fit.save(tmp_path, figures=False))
    np.testing.assert_allclose(fit.trend["change"].to_numpy()[2::3], 2, rtol=0.15)
    assert len(fit.area_trends) * 3 == len(fit.areas) == len(fit.relative) == len(fit.roll_up("zone")) * 25
    assert "temporal_autocorrelation" in ss.check(fit, refit=False, progress=False).verdicts.index


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("age != ''", {"standard": None}, "needs a standard population"),
        ("age != '1-39'", {"life_expectancy": True}, "1-39"),
        ("age != ''", {"life_expectancy": True, "at_age": 70}, "They start at: 0, 1, 40"),
        ("age != ''", {"age_range": "0-69"}, "not a run of whole bands"),
        ("age != ''", {"by_age": None, "standard": None, "life_expectancy": True}, "--by-age"),
    ],
)
def test_measures_that_cannot_be_had_are_refused(rows, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.fit(AREAS, by_age().query(rows), **{"by_age": "age", "standard": STANDARD} | options)


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["cause", "age"])
def test_the_engines_agree(axis):
    table = by_cause() if axis == "cause" else by_age()
    layers = {"cause": "site"} if axis == "cause" else {"by_age": "age", "standard": STANDARD}
    assert_same_posterior(*(ss.fit(AREAS, table, engine=name, seed=1, **layers) for name in ("sparse", "pymc")))


def test_departures_by_age_are_no_part_of_the_shared_pattern():
    fit = simulated_study("causes and ages", 20, seed=1, side=3).fit(chains=2, draws=20, max_draws=20)
    expected = fit.spec.counts["expected"].groupby("age", sort=False).sum().to_numpy()
    departures = np.random.default_rng(0).normal(size=(9, 3, 3))
    departures -= np.average(departures, axis=-1, weights=expected, keepdims=True)
    moved = fit.posterior.copy(deep=True)
    moved["posterior"]["rr"].values *= np.exp(departures).astype(np.float32)
    pd.testing.assert_frame_equal(replace(fit, posterior=moved).shared, fit.shared, rtol=1e-3)
