"""No small count can be worked back from what scan and investigate write."""

import json
import re
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialsmr as ss
from spatialsmr.disclosure.differencing import PublishedSums
from spatialsmr.disclosure.redaction import allowed_sums, redact
from spatialsmr.disclosure.rule import disclosure_rule
from spatialsmr.disclosure.scans import show_scan
from tests.clusters.towns import AREAS, CENTRE, CROSS, counts_with, investigate, strata_with

BELOW = 10
RULE = disclosure_rule(BELOW)


def least_derivable(counts, sets):
    """The smallest count of any set of cells whose sum follows from the sums of `sets` and the total."""
    covers, piece = np.unique(np.array([np.ones(len(counts)), *sets], float), axis=1, return_inverse=True)
    totals = np.bincount(piece.ravel(), counts)
    unions = np.array(list(product([0.0, 1.0], repeat=len(totals))))[1:]
    in_span = np.abs(unions - unions @ np.linalg.pinv(covers) @ covers).max(axis=1) < 1e-9
    return (unions[in_span] @ totals).min()


def redacted(result):
    findings, cluster = result.findings, result.findings["scan"]["cluster"]
    return redact(findings, allowed_sums(findings, result._result.sums, RULE), cluster and cluster["areas"], RULE)


def shown(rows):
    return [row for row in rows if row["status"] != "hidden"]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6))
def test_admitted_sums_never_give_a_small_count(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 16, 9).astype(float)
    published = PublishedSums(counts, BELOW)
    sets = [cells for cells in rng.random((8, 9)) < 0.5 if published.admit(cells)]
    assert least_derivable(counts, sets) >= BELOW


def test_nested_sums_are_admitted_unless_their_difference_is_small():
    published, cells = PublishedSums(np.array([12.0, 3, 8, 50, 4]), BELOW), np.arange(5)
    assert [published.admit(cells < size) for size in (1, 2, 3, 4)] == [True, False, True, False]


@pytest.mark.parametrize("seed", range(4))
def test_boundaries_bands_and_the_cluster_cannot_be_differenced(seed):
    counts = counts_with(3, expected=1.5, seed=seed)
    result = investigate(counts, source=CENTRE, radius=1, bands=[1.2, 2.1, 2.3], compare="rest")
    findings = redacted(result)
    km = np.hypot(*(AREAS.centroid.get_coordinates().to_numpy() - CENTRE).T) / 1000
    sets = [km <= float(row["label"].split()[1]) for row in shown(findings["boundaries"])]
    band = np.searchsorted([1.2, 2.1, 2.3], km)
    sets += [band == number for number, row in enumerate(findings["bands"]) if row["status"] != "hidden"]
    if (cluster := findings["scan"]["cluster"]) and cluster["observed"] is not None:
        sets.append(AREAS.index.isin(cluster["areas"]))
    assert len(sets) >= 3
    assert len(shown(findings["boundaries"])) < len(findings["boundaries"])
    assert least_derivable(counts["observed"], sets) >= BELOW


def test_a_small_stratum_takes_another_with_it():
    table = strata_with(1)
    result = investigate(table, area=CROSS, observed="cases", strata=["age", "sex"], time="year")
    ages = table[table["id"].isin(CROSS)].groupby("age")["cases"].sum()
    assert ages["0-39"] < BELOW <= ages["40-64"]
    findings = redacted(result)
    assert [row["label"] for row in shown(findings["strata"])] == ["65+", "female", "male"]
    assert all(row["expected"] is None for row in findings["strata"] if row["status"] == "hidden")


def numbers_in(value):
    if isinstance(value, dict | list):
        return [each for item in (value.values() if isinstance(value, dict) else value) for each in numbers_in(item)]
    return [value] if isinstance(value, float) else []


def test_files_hold_nothing_of_a_hidden_study_area(tmp_path):
    counts = counts_with(1).assign(expected=lambda table: table["observed"].mean())
    counts.loc["a44"] = 7, 0.7
    result = investigate(counts, source=CENTRE, radius=0.5, compare="rest", smooth=True, engine="sparse")
    result.save(tmp_path, suppress_below=BELOW)
    written = json.loads((tmp_path / "investigation.json").read_text(encoding="utf-8"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")

    private = result.findings
    assert (private["scan"]["found"], written["scan"]["found"], written["conclusion"]["verdict"]) == (
        "yes",
        "hidden",
        "hidden",
    )
    secrets = numbers_in([private[name] for name in ("ratio", "power", "chance", "focused_tests")])
    secrets += [row["expected"] for row in private["bands"]] + [private["smoothed"]["excess_mean"]]
    public = np.array(numbers_in({name: value for name, value in written.items() if name != "boundaries"}))
    for secret in set(secrets) - {0.8, 0.01}:  # the power asked for, and the least p-value
        assert not np.isclose(public, secret, rtol=5e-3, atol=0).any(), secret
    assert not any(f"{private['ratio'][name]:.2f}" in page for name in ("sir", "sir_lower", "sir_upper"))
    assert "not published" in page
    assert (written["smoothed"], written["run"]["seed"]) == (None, None)


def published(counts, folder, **options):
    """What is written of a study area that holds two small counts, with the smoothed maps."""
    result = investigate(counts, area=["a33", "a34", "a44", "a45"], smooth=True, engine="sparse")
    result.save(folder, suppress_below=BELOW, **options)
    findings = json.loads((folder / "investigation.json").read_text(encoding="utf-8"))
    return findings, re.findall(r'src="([^"]+)" alt="[^"]+ smoothed', (folder / "report.html").read_text("utf-8"))


def test_smoothed_parts_do_not_depend_on_hidden_counts_unless_asked(tmp_path, caplog):
    first, second = counts_with(1), counts_with(1)
    first.loc[["a33", "a34"], "observed"], second.loc[["a33", "a34"], "observed"] = [1, 9], [9, 1]
    (one, maps), (other, other_maps) = published(first, tmp_path / "a"), published(second, tmp_path / "b")
    assert (one["smoothed"], maps) == (other["smoothed"], other_maps)
    assert len(maps) == 2
    assert "not told the small counts" in one["conclusion"]["evidence"]["smoothed"]
    assert "fitted to the hidden counts" not in caplog.text
    assert published(first, tmp_path / "c", refit=False)[0]["smoothed"]["rr_mean"] != one["smoothed"]["rr_mean"]
    assert "fitted to the hidden counts" in caplog.text


def test_records_show_only_what_is_listed(tmp_path):
    result = investigate(counts_with(2.5), area=CROSS)
    for record in result.findings, result.findings["run"], result.scan.run:
        record["added_later"] = 7
    result.save(tmp_path / "study", suppress_below=BELOW)
    result.scan.save(tmp_path / "scan", suppress_below=BELOW)
    for name in "study/investigation.json", "scan/run.json":
        assert not re.search("added_later|critical_llr", (tmp_path / name).read_text(encoding="utf-8"))


def test_a_scan_withholds_small_clusters_everywhere(tmp_path):
    counts = counts_with(2.5)
    counts.loc["a99"] = 8, 0.2
    result = ss.scan(AREAS, counts, replicates=99, seed=1)
    assert result.clusters.loc[2, "areas"] == "a99"
    result.save(tmp_path, suppress_below=BELOW)
    for table in pd.read_csv(tmp_path / "clusters.csv"), gpd.read_file(tmp_path / "clusters.gpkg"):
        assert "a99" not in table["areas"].tolist()
        assert table["rank"].tolist() == list(range(1, len(table) + 1))
        assert table["observed"].min() >= BELOW
    assert json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["withheld"] == 1


def test_a_cluster_that_leaves_few_cases_outside_is_withheld():
    counts = counts_with(1).assign(observed=np.where(AREAS.index.isin(CROSS), 30, AREAS.index == "a0"), expected=1.51)
    result = ss.scan(AREAS, counts, replicates=99, seed=1)
    assert result.clusters.loc[1, "observed"] == 150
    assert show_scan(result, RULE).record.clusters.empty


@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_counts_over_time_are_pooled_until_none_is_small(tmp_path, model):
    table = pd.MultiIndex.from_product([AREAS.index, range(2001, 2025)], names=["id", "year"]).to_frame(index=False)
    outbreak = table["id"].isin(CROSS) & table["year"].between(2010, 2015)
    table["observed"] = np.random.default_rng(0).poisson(np.where(outbreak, 3, 0.4))
    table = table.assign(expected=0.4) if model == "poisson" else table
    result = ss.scan(AREAS, table, time="year", model=model, max_share=0.2, replicates=99, seed=1)
    result.save(tmp_path, suppress_below=BELOW)
    top, series = pd.read_csv(tmp_path / "clusters.csv").iloc[0], pd.read_csv(tmp_path / "cluster_periods.csv")
    own = table[table["id"].isin(top["areas"].split(";"))]
    assert series["observed"].min() >= BELOW > own.groupby("year")["observed"].sum().min()
    assert len(series) > 3
    for bar in series.query("rank == 1").itertuples():
        assert bar.observed == own.loc[own["year"].between(bar.start, bar.end), "observed"].sum()
    titles = re.findall(r": ([\d,]+) observed", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert list(map(int, titles)) == series["observed"].tolist()


def test_a_permutation_cluster_that_leaves_few_cases_at_other_times_is_withheld():
    table = pd.MultiIndex.from_product([AREAS.index, range(6)], names=["id", "week"]).to_frame(index=False)
    table["observed"] = np.where(table["id"] == "a44", 30 * (table["week"] == 2) + (table["week"] == 5), 2)
    result = ss.scan(AREAS, table, time="week", model="permutation", replicates=99, seed=1)
    assert result.clusters.loc[1, "areas"] == "a44"
    assert "a44" not in show_scan(result, RULE).record.clusters["areas"].tolist()
