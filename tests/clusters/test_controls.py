"""Cases and controls, by area and as points."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats

import spatialsmr as ss
from spatialsmr.api.private import read_private
from spatialsmr.clusters.tests.raised_risk import raised_risk_test
from tests.clusters.towns import AREAS, CENTRE, CROSS

POINTS = {"point": "x,y", "controls": "group=control", "replicates": 99, "seed": 1, "progress": False}


def people(alpha=12, count=900, seed=0):
    rng = np.random.default_rng(seed)
    xy = (400_000, 300_000) + 10_000 * rng.random((count, 2))
    odds = 0.2 * (1 + alpha * np.exp(-(((xy - CENTRE) / 1000) ** 2).sum(axis=1)))
    group = np.where(rng.random(count) < odds / (1 + odds), "case", "control")
    return pd.DataFrame({"x": xy[:, 0].round(2), "y": xy[:, 1].round(2), "group": group})


def kilometres(table):
    return np.hypot(table["x"] - CENTRE[0], table["y"] - CENTRE[1]).to_numpy() / 1000


def test_areas_score_half_the_g_statistic_with_controls_or_a_population():
    cases = np.random.default_rng(0).binomial(30, np.where(AREAS.index.isin(CROSS), 0.7, 0.3))
    counts = pd.DataFrame({"observed": cases, "well": 30 - cases, "all": 30}, AREAS.index)
    top = ss.scan(AREAS, counts, controls="well", seed=1).clusters.loc[1]
    table = counts.groupby(AREAS.index.isin(CROSS))[["observed", "well"]].sum()
    assert (sorted(top["areas"].split(";")), top["controls"]) == (CROSS, table.loc[True, "well"])
    assert 2 * top["llr"] == pytest.approx(stats.chi2_contingency(table, False, "log-likelihood").statistic)
    assert ss.scan(AREAS, counts, model="bernoulli", population="all", seed=1).clusters.loc[1, "llr"] == top["llr"]
    with pytest.raises(ss.InputError, match="whole number of people"):
        ss.scan(AREAS, counts.assign(all=30.5), model="bernoulli", population="all")
    with pytest.raises(ss.InputError, match="--strata has no part"):
        ss.scan(AREAS, counts, controls="well", strata="age")


def test_the_test_of_raised_risk_maximises_the_likelihood():
    table = people(count=1500)
    distance, case = kilometres(table), (table["group"] == "case").to_numpy(float)

    def loss(logs):
        odds = np.exp(logs[0]) * (1 + np.exp(logs[1] - np.exp(logs[2]) * distance**2))
        return -stats.bernoulli.logpmf(case, odds / (1 + odds)).sum()

    best, found = optimize.minimize(loss, [-1.0, 2, 0]), raised_risk_test(distance, case, 1 - case, 99, 1)
    assert [found["alpha"], found["beta"]] == pytest.approx(np.exp(best.x[1:]), rel=1e-3)
    assert found["deviance"] == pytest.approx(-2 * (best.fun + stats.bernoulli.logpmf(case, case.mean()).sum()))
    assert found["p_value"] == 0.01


def test_an_investigation_gives_odds_ratios():
    table = people()
    findings = ss.investigate(AREAS, table, source=CENTRE, radius=1.2, **POINTS).findings
    counts = pd.crosstab(table["group"], kilometres(table) > 1.2).to_numpy()
    exact, ratio = stats.fisher_exact(counts, alternative="greater"), findings["ratio"]
    assert (ratio["observed"], ratio["controls"]) == tuple(counts[:, 0])
    assert [ratio["sir"], ratio["p_value"]] == pytest.approx([exact.statistic, exact.pvalue])
    law = stats.nchypergeom_fisher(counts.sum(), counts[0].sum(), counts[:, 0].sum(), ratio["sir_lower"])
    assert law.sf(counts[0, 0] - 1) == pytest.approx(0.025)
    assert (findings["conclusion"]["verdict"], findings["scan"]["found"]) == ("higher", "yes")
    with pytest.raises(ss.InputError, match="Give --radius"):
        ss.investigate(AREAS, table, source=CENTRE, **POINTS)


def test_chorley_has_a_cluster_by_its_incinerator(reference):
    files = reference / "chorley" / "areas.gpkg", reference / "chorley" / "cases.csv"
    options = POINTS | {"controls": "disease=lung", "replicates": 999}
    result = ss.investigate(*files, source=(354_500, 413_600), radius=2, **options)
    assert result.scan.clusters.loc[1, ["observed", "controls"]].tolist() == [4, 1]
    assert result.scan.to_geodataframe().distance(shapely.Point(354_500, 413_600))[1] < 1500
    assert result.findings["raised_risk"]["p_value"] < 0.02


@pytest.mark.parametrize("rule", [None, 5])
def test_no_file_shows_where_anyone_lives(tmp_path, rule):
    table = people()
    result = ss.investigate(AREAS, table, source=CENTRE, radius=1.2, **POINTS)
    result.save(tmp_path / "study", suppress_below=rule)
    result.scan.save(tmp_path / "scan", suppress_below=rule)
    outlines = gpd.read_file(tmp_path / "scan" / "clusters.gpkg").geometry
    assert outlines[0].contains(shapely.Point(CENTRE))
    assert not (outlines.get_coordinates() % 1000).to_numpy().any()
    for file in (each for each in tmp_path.glob("*/*") if each.suffix in (".csv", ".json", ".html")):
        text = re.sub(r"base64,[^\"]+", "", file.read_text(encoding="utf-8"))
        assert set(re.findall(r"(?<![\w.])[34][01]\d{4}(?=\b)", text)) <= set(map(str, CENTRE)), file.name
    tested = json.loads((tmp_path / "study" / "investigation.json").read_text(encoding="utf-8"))["raised_risk"]
    assert (tested["alpha"] is None, tested["p_value"]) == (rule is not None, 0.01)


def test_areas_that_are_homes_are_concealed_and_few_controls_are_protected(tmp_path):
    table = people(count=600).rename(lambda row: f"home{row}").rename_axis("id")
    counts = pd.DataFrame({"observed": table["group"] == "case", "well": table["group"] != "case"}).astype(int)
    homes = gpd.GeoDataFrame(counts, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=27700)
    result = ss.scan(homes, controls="well", replicates=99, seed=1)
    fewest = int(result.clusters.loc[1, ["observed", "controls"]].min())
    for name, below in {"open": None, "shown": max(fewest, 2), "withheld": fewest + 1}.items():
        result.save(tmp_path / name, suppress_below=below)
        written = gpd.read_file(tmp_path / name / "clusters.gpkg")
        assert not (written.get_coordinates() % 1000).to_numpy().any()
        assert ("home" in (tmp_path / name / "clusters.csv").read_text()) == (below is None)
        assert np.isclose(written["llr"].astype(float), result.clusters.loc[1, "llr"]).any() == (name != "withheld")


def test_no_figure_changes_when_people_move_within_their_squares(tmp_path):
    """Stretching the map by a few centimetres changes every distance, but no ring, window or outline."""
    for name, stretch in (("one", 1.0), ("other", 1 + 2e-8)):
        table = people()
        table[["x", "y"]] = CENTRE + (table[["x", "y"]].to_numpy() - CENTRE + 0.3) * stretch
        result = ss.investigate(AREAS, table, source=CENTRE, radius=1.2, **POINTS)
        result.save(tmp_path / name / "study")
        result.scan.save(tmp_path / name / "scan")
    assert (pd.read_csv(tmp_path / "one/scan/clusters.csv")["radius_km"] % 1 == 0).all()
    for path in (tmp_path / "one").glob("*/*"):
        if path.suffix != ".gpkg":  # which records when it was written
            assert path.read_bytes() == (tmp_path / "other" / path.parent.name / path.name).read_bytes(), path.name


def test_the_homes_of_cases_alone_are_concealed_without_a_rule_too(tmp_path):
    table = people(count=300).rename(lambda row: f"home{row}").rename_axis("id")
    homes = gpd.GeoDataFrame(geometry=gpd.points_from_xy(table["x"], table["y"]), index=table.index, crs=27700)
    weeks = np.where(kilometres(table) < 1.5, 2, np.arange(300) % 6)
    counts = pd.crosstab(table.index, weeks).rename_axis(index="id", columns="week").stack().rename("observed")
    result = ss.scan(homes, counts.reset_index(), time="week", model="permutation", replicates=99, seed=1)
    result.save(tmp_path)
    for shapes in (result.to_geodataframe(), gpd.read_file(tmp_path / "clusters.gpkg")):
        assert not (shapes.get_coordinates() % 1000).to_numpy().any()
    assert read_private(tmp_path)["areas"].geometry.isna().all()
    assert ss.publish(tmp_path, tmp_path.with_name("public"), suppress_below=5)["areas"].eq("").all()


def test_under_a_rule_a_cluster_of_people_lists_the_areas_of_its_outline(tmp_path):
    ss.scan(AREAS, people(), **POINTS).save(tmp_path, suppress_below=3)
    cluster = gpd.read_file(tmp_path / "clusters.gpkg").iloc[0]
    covered = AREAS.index[AREAS.intersection(cluster.geometry).area > 0]
    assert cluster["areas"].split(";") == sorted(covered)


def test_a_signal_that_is_withheld_is_told_to_the_analyst(tmp_path, run_cli):
    rng = np.random.default_rng(0)
    table = people(count=300).assign(date=np.datetime64("2024-01-01") + rng.integers(0, 60, 300))
    outbreak = pd.DataFrame(rng.uniform(0, 50, (15, 2)) + CENTRE, columns=["x", "y"]).assign(date=table["date"].max())
    pd.concat([table, outbreak]).to_csv(tmp_path / "cases.csv", index=False)
    AREAS.to_file(tmp_path / "areas.gpkg")
    flags = ["--point", "x,y", "--time", "date", "--period", "day", "--model", "permutation", "--prospective"]
    flags += ["--max-periods", 7, "--max-radius", 0.5, "--replicates", 99, "--seed", 1, "--suppress-below", 10]
    result = run_cli(
        "scan", tmp_path / "areas.gpkg", "--counts", tmp_path / "cases.csv", *flags, "--out", tmp_path / "out"
    )
    assert pd.read_csv(tmp_path / "out" / "signals.csv").empty
    assert "1 signal at p <= 0.01, now or last time; 1 WITHHELD" in result.stdout
    assert "WITHHELD: 1 signal with p <= 0.01 (15 cases against" in result.stderr
    assert not any(b"15 cases" in path.read_bytes() for path in (tmp_path / "out").iterdir())
