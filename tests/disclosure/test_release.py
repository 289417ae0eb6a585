"""Everything that is published together is protected together."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialsmr as ss
from spatialsmr.disclosure.links import Grid, find_links
from spatialsmr.disclosure.release import Map, protect_release
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.tally import Sum, Tally
from tests.disclosure.attacker import Attacker
from tests.disclosure.shapes import CORNER, QUICK, SHAPES, results_of, simulated_study
from tests.disclosure.test_censoring import counts_of

BRIEF = {"sampling": ss.Sampling(chains=2, draws=20, max_draws=20)}
# Which counts are hidden does not depend on the refit.
RULE = {"suppress_below": 10, "refit": False, "formats": (), "progress": False}
CAROLINA = ss.example_path("north_carolina.gpkg")
MAPS = [f"{name}{view}" for name in ("place", "scan") for view in ("", "_near")]


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("spatialsmr.report.investigation._maps", lambda *_: dict.fromkeys(MAPS, ""))


@pytest.mark.parametrize("shape", SHAPES)
def test_no_count_follows_from_a_map_a_scan_and_an_investigation(shape, tmp_path, undrawn):
    study = simulated_study(shape, [16, 40, 70][len(SHAPES[shape])], seed=2, side=5, excess=1.6)
    published = ss.publish(results_of(study, study.fit(**BRIEF)), tmp_path, region="zone", **RULE)
    assert len(published["scan"])
    assert published["study"].loc[0, "status"] == "observed"
    attacker = Attacker(study.table, study.areas).read(tmp_path)
    assert len(attacker.secrets) > 3
    assert attacker.recovered() == []


def test_north_carolinas_map_and_scan_are_safe_together_but_not_apart(tmp_path, run_cli):
    areas = ss.read_areas(CAROLINA)
    cells = areas[["observed"]].reset_index()
    ss.fit(areas, engine="sparse", seed=1, progress=False, **BRIEF).save(tmp_path / "map", figures=False)
    scan = ["scan", CAROLINA, "--seed", 1, "--max-share", 0.1, "--quiet", "--out"]
    run_cli(*scan, tmp_path / "search")
    assert "Not for release" in (tmp_path / "search" / "report.html").read_text("utf-8")

    alone = run_cli(*scan, tmp_path / "apart" / "search", "--suppress-below", 10)
    assert "Beside a map of the same cases" in alone.stderr
    ss.publish(tmp_path / "map", tmp_path / "apart" / "map", **RULE)
    assert Attacker(cells, areas).read(tmp_path / "apart").recovered()

    flags = ["--suppress-below", 10, "--no-refit", "--format", "svg", "--out", tmp_path / "together"]
    assert run_cli("publish", tmp_path / "map", tmp_path / "search", *flags).exit_code == 3  # the fit is cut short
    assert Attacker(cells, areas).read(tmp_path / "together").recovered() == []
    for name in ("clusters.csv", "global_tests.csv"):
        assert (tmp_path / "together/search" / name).read_text() == (tmp_path / "apart/search" / name).read_text()
    assert not list((tmp_path / "together").rglob("*.zip"))
    assert not any("Not for release" in page.read_text("utf-8") for page in tmp_path.glob("together/*/*.html"))


@pytest.mark.parametrize("years", [("2018", "2019", "2020", "2021"), ("2020", "2021")])
def test_a_map_of_several_years_does_not_give_back_one_of_them(years, tmp_path):
    study = simulated_study("periods", 40, seed=3, side=5)
    among = study.table["time"].isin(years).to_numpy()
    pooled = study.table[among].groupby("id", sort=False)[["observed", "people", "mean"]].sum().reset_index()
    fits = {"by year": study.fit(**BRIEF), "pooled": study._replace(table=pooled, axes=()).fit(**BRIEF)}
    ss.publish(fits, tmp_path, **RULE)
    attacker = Attacker(study.table, study.areas).read(tmp_path / "by year").read(tmp_path / "pooled", among)
    assert attacker.recovered() == []


def test_persons_less_males_does_not_give_a_few_females(tmp_path):
    study = simulated_study("one period", 80, seed=1, side=4)
    females = np.where(study.table["id"] == "a5", 3, 30)
    persons = study._replace(table=study.table.assign(observed=study.table["observed"] + females))
    tables = ss.publish({"males": study.fit(**BRIEF), "persons": persons.fit(**BRIEF)}, tmp_path, **RULE)
    difference = tables["persons"]["observed"] - tables["males"]["observed"]
    assert np.isnan(difference["a5"])
    assert difference.isna().sum() == 2


class OneMap:
    def __init__(self, table):
        self.ids, self.map = table.index.unique("id"), Map(table, table)

    def tally(self, *_):
        return None


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([(6, 3, 1), (4, 3, 3), (5, 2, 4)]))
def test_counts_at_the_ends_of_their_ranges_protect_nothing(tmp_path_factory, seed, sizes):
    rng, names = np.random.default_rng(seed), ["id", "cause", "time"]
    index = pd.MultiIndex.from_product([[f"k{level}" for level in range(size)] for size in sizes], names=names)
    counts = rng.choice([0, 9, 10, 40], len(index), p=[0.12, 0.12, 0.16, 0.6])
    table = counts_of(*counts, expected=rng.random(len(index))).set_axis(index)
    table = table.droplevel("time") if sizes[2] == 1 else table
    (ruling,) = protect_release([OneMap(table)], Disclosure(10))
    folder = tmp_path_factory.mktemp("release")
    table.assign(status=np.where(ruling.hidden.cells, "hidden", "observed")).to_csv(folder / "areas.csv")
    found = Attacker(table.reset_index(), None).read(folder).recovered() if ruling.hidden.cells.any() else []
    table.assign(status="hidden").to_csv(folder / "areas.csv")
    assert len(found) <= (len(Attacker(table.reset_index(), None).read(folder).recovered()) if found else 0)


class Sums:
    """Twenty cases in each of six areas, with these controls, and one sum of the first so many."""

    ids, map = pd.Index(list("abcdef")), None

    def __init__(self, controls, size):
        cells = pd.DataFrame({"place": range(6), "layer": 0, "cases": 20.0, "controls": controls, "exact": True})
        self.all = Tally(cells, self.ids, pd.DataFrame(index=[0]), [Sum("sum", np.arange(6) < size, np.ones(1, bool))])

    def tally(self, rule, barred):
        return self.all.only({"sum"} - barred)


@pytest.mark.parametrize(("between", "withheld"), [(30.0, 0), (3.0, 1)])
def test_a_sum_is_withheld_if_two_results_differ_by_a_few_controls(between, withheld):
    controls = [30.0, 30.0, between, 30.0, 30.0, 30.0]
    rulings = protect_release([Sums(controls, 2), Sums(controls, 3)], Disclosure(10))
    assert sum(len(each.barred) for each in rulings) == withheld


def test_links_are_found_by_counts_whatever_the_labels():
    counts = np.random.default_rng(0).poisson(20, (9, 12)).astype(float)
    months = Grid(counts, pd.DataFrame({"time": [f"2020-{month:02}" for month in range(1, 13)]}))
    halves = Grid(counts.reshape(9, 2, 6).sum(axis=2), pd.DataFrame({"half": ["first", "second"]}))
    found = {(tuple(np.flatnonzero(a)), tuple(np.flatnonzero(b))) for a, b, _ in find_links(months, halves)}
    assert found >= {(tuple(range(6)), (0,)), (tuple(range(6, 12)), (1,))}
    assert find_links(months, Grid(counts[::-1], months.labels)) == []


def test_a_saved_investigation_is_published_as_it_would_protect_itself(tmp_path):
    study = simulated_study("periods", 4, seed=1, side=5, excess=3)
    table, options = study.pooled()
    options |= {"source": CORNER, "radius": 1.2, "engine": "sparse", "patches": False}
    result = ss.investigate(study.areas, table, **options, **QUICK)
    result.save(tmp_path / "private")
    assert "Not for release" in (tmp_path / "private" / "report.html").read_text("utf-8")
    result.save(tmp_path / "itself", suppress_below=10)
    ss.publish(tmp_path / "private", tmp_path / "later", suppress_below=10, progress=False)
    for name in ("investigation.json", "report.html"):
        assert (tmp_path / "later" / name).read_text("utf-8") == (tmp_path / "itself" / name).read_text("utf-8")
    assert json.loads((tmp_path / "later/investigation.json").read_text("utf-8"))["smoothed"]["without_hidden_counts"]


def test_what_cannot_be_protected_together_is_refused(tmp_path, run_cli):
    study = simulated_study("one period", 20, seed=1, side=4)
    scan = ss.scan(study.areas, study.table, population="people", **QUICK)
    scan.save(tmp_path / "scan")
    scan.save(tmp_path / "ruled", suppress_below=10)
    simulated_study("one period", 20, seed=1, side=3).fit(**BRIEF).save(tmp_path / "other", figures=False)

    def refusal(*names):
        result = run_cli(
            "publish", *(tmp_path / name for name in names), "--disclosure", "nchs", "--out", tmp_path / "out"
        )
        assert (result.exit_code, (tmp_path / "out").exists()) == (2, False)
        return result.stderr

    assert "different areas" in refusal("scan", "other")
    assert "Run scan again without a rule" in refusal("ruled")
    assert "a name of its own" in refusal("scan", "scan")
    private = tmp_path / "scan" / "private.zip"
    start = zipfile.ZipFile(private).getinfo("clusters.parquet").header_offset + 200
    private.write_bytes(private.read_bytes()[:start] + bytes(64) + private.read_bytes()[start + 64 :])
    assert "damaged" in refusal("scan")


def test_a_published_scan_can_be_replaced_by_publish_alone(tmp_path):
    study = simulated_study("one period", 20, seed=1, side=4)
    scan = ss.scan(study.areas, study.table, population="people", **QUICK)
    for _ in range(2):
        ss.publish(scan, tmp_path, suppress_below=10, overwrite=True)
    with pytest.raises(ss.InputError, match="holds the results of publish"):
        scan.save(tmp_path, overwrite=True)
