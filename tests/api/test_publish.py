import json
import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spatialsmr as ss
from spatialsmr.api.publish import publish
from spatialsmr.disclosure.masking import WITHHELD_VERDICT
from spatialsmr.model.spec import specify
from tests.maps import grid_areas
from tests.report.runs import AWKWARD, fit_over_time, small_fit

VERDICTS = """check,status,verdict
zeros,caution,There are 3 areas with no case.
sensitivity,caution,The signal changes in Town 35.
autocorrelation,ok,No pattern is left in Town 17.
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = small_fit().save(tmp_path_factory.mktemp("saved") / "run", figures=False)
    (folder / "checks").mkdir()
    (folder / "checks" / "verdicts.csv").write_text(VERDICTS)
    return folder


@pytest.fixture(scope="module")
def public(run, run_cli):
    out = run.parent / "public"
    flags = ["--suppress-below", 10, "--no-refit", "--region", "zone", "--format", "svg"]
    result = run_cli("publish", run, *flags, "--out", out)
    assert "recover most of them" in result.stderr
    assert result.exit_code == 0
    return out


def read(folder, name, index="id"):
    return pd.read_csv(folder / f"{name}.csv", index_col=index, encoding="utf-8-sig")


def test_the_folder_holds_only_what_is_meant_for_release(public):
    tables = {f"{name}.csv" for name in ("areas", "regions", "parameters", "rate_ratios", "verdicts")}
    figures = {f"{name}.svg" for name in ("risk", "exceedance", "interval_width", "shrinkage", "rate_ratios")}
    others = {"areas.gpkg", "report.html", "run.json", "methods.txt", ".spatialsmr-files"}
    assert {path.name for path in public.iterdir()} == tables | figures | others
    with pytest.raises(ss.InputError, match="published folder cannot be loaded"):
        ss.load(public)


def test_no_file_holds_a_value_that_gives_back_a_hidden_count(public, run):
    fit = small_fit()
    hidden = read(public, "areas")["status"] == "hidden"
    assert hidden[fit.areas["observed"] < 10].all()
    private = pd.concat([fit.areas, fit.rates(), fit.excess_cases()], axis=1)[hidden]
    secrets = private.filter(regex="expected|smr|rr_|rate_|excess_").to_numpy().ravel()
    secrets = secrets[secrets != 0]

    def found_in(path):
        content = path.read_bytes()
        as_text = [value for value in secrets if repr(float(value))[:10].encode() in content]
        return as_text + [
            value for value in secrets if any(np.array(value, f"{end}f8").tobytes() in content for end in "<>")
        ]

    assert found_in(run / "areas.csv"), "the search must be able to find text"
    assert found_in(run / "areas.gpkg"), "the search must be able to find binary numbers"
    for path in public.iterdir():
        assert found_in(path) == [], path.name
        assert not re.search(rb"3 cases|3 areas with no|f00df00d|seed\W+987654", path.read_bytes()), path.name

    embedded = json.loads(re.search(r'id="data">(.*?)</script>', (public / "report.html").read_text("utf-8"))[1])
    tables = read(public, "areas"), gpd.read_file(public / "areas.gpkg").set_index("id")
    for table in (*tables, pd.DataFrame(embedded["numbers"], embedded["ids"], dtype=float)):
        left = table[hidden].select_dtypes("number").dropna(axis=1, how="all")
        assert all(re.fullmatch(r"(rr|rate)_(mean|median|lower|upper)|p_exceed", name) for name in left)
    raw_layer = next(layer for layer in embedded["layers"] if layer["column"] == "smr")
    assert set(np.array(list(raw_layer["classes"]))[hidden]) == {"0"}


def test_every_file_is_the_same_whatever_the_hidden_counts_are(tmp_path):
    """Move cases between hidden areas, leaving the draws alone: anything that showed a count would now differ."""
    fit = small_fit()
    small = fit.areas.index[(fit.areas["observed"] < 10) & (fit.counts["zone"] == "south-west")]
    areas, counts = fit.areas.copy(), fit.counts.copy()
    counts.loc[small, "observed"] = np.roll(counts.loc[small, "observed"], 1)
    raw = ["observed", "smr", "smr_lower", "smr_upper"]
    areas.loc[small, raw] = np.roll(areas.loc[small, raw], 1, axis=0)
    assert (areas["observed"] != fit.areas["observed"]).sum() > 3
    other = replace(fit, areas=areas, spec=specify(counts, fit.adjacency, **fit.spec.options()))
    for name, each in (("one", fit), ("other", other)):
        publish(each, tmp_path / name, suppress_below=10, region="zone", refit=False, formats=["pdf"])
    for path in (tmp_path / "one").iterdir():
        twin = tmp_path / "other" / path.name
        if path.suffix == ".gpkg":  # which records when it was written
            pd.testing.assert_frame_equal(gpd.read_file(path), gpd.read_file(twin))
        else:
            assert path.read_bytes() == twin.read_bytes(), path.name


def test_a_region_less_its_visible_areas_is_never_one_count_or_a_small_one(public):
    areas, regions = read(public, "areas"), read(public, "regions", "region")
    hidden = (areas["status"] == "hidden").groupby(areas["region"]).sum()
    remainder = regions["observed"] - areas.groupby("region")["observed"].sum()
    assert hidden["north-east"] == 2
    assert ((hidden == 0) | (hidden > 1) & (remainder >= 10)).all()


def test_a_region_of_one_hidden_area_is_hidden_with_another(tmp_path):
    zones = small_fit().counts["zone"].mask(lambda zone: zone.index == "a35", "alone")
    publish(small_fit(), tmp_path, suppress_below=10, region=zones, formats=())
    regions = read(tmp_path, "regions", "region")
    assert list(regions.index[regions["observed"].isna()]) == ["alone", "south-west"]
    assert regions.loc["alone"].filter(regex="expected|smr|excess|population").isna().all()


def test_visible_areas_keep_full_precision_and_gain_the_derived_columns(public):
    areas = read(public, "areas").query("status != 'hidden'")
    np.testing.assert_allclose(areas["rr_mean"], small_fit().areas.loc[areas.index, "rr_mean"], rtol=1e-14)
    assert areas[["rate_lower", "excess_upper", "rank_median", "unreliable"]].notna().all(axis=None)
    assert read(public, "areas").loc[["a0", "a3"], "name"].tolist() == [AWKWARD["a0"], "'=1+2"]


def test_verdicts_that_touch_hidden_counts_keep_only_their_status(public):
    verdicts = read(public, "verdicts", "check")
    assert list(verdicts["status"]) == ["caution", "caution", "ok"]
    assert list(verdicts["verdict"]) == [WITHHELD_VERDICT, WITHHELD_VERDICT, "No pattern is left in Town 17."]
    assert "No pattern is left in Town 17." in (public / "report.html").read_text("utf-8")


def test_periods_are_protected_against_both_kinds_of_total(tmp_path):
    table = publish(
        fit_over_time(), tmp_path, disclosure="nchs", hide_smoothed=True, refit=False, region="zone", formats=["png"]
    )
    hidden = (table["status"] == "hidden").unstack()
    assert hidden.loc["a5", "2002"]
    assert set(hidden.sum(axis=0)) == set(hidden.sum(axis=1)) == {0, 2}
    assert "observed" not in read(tmp_path, "trend", "time")
    assert list(read(tmp_path, "area_trends")["slope"].isna()) == list(hidden.any(axis=1)[table.index.unique("id")])
    assert "DID NOT CONVERGE" in (tmp_path / "methods.txt").read_text("utf-8")
    assert table["relative_mean"].isna().equals(table["status"] == "hidden")
    assert {"trend.png", "faster.png", "relative.png"} < {path.name for path in tmp_path.iterdir()}


def test_without_a_rule_the_user_is_told(tmp_path):
    table = publish(small_fit(), tmp_path, formats=())
    assert table["observed"].notna().all()
    assert "every count is published" in table.attrs["notices"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--region", "county"], "county"),
        (["--format", "gif"], "png, pdf, svg"),
        (["--breaks", "1;2"], "Cannot read --breaks"),
        (["--hide-smoothed"], "needs a rule"),
        (["--refit"], "needs a rule"),
    ],
)
def test_bad_options_write_nothing(run, run_cli, tmp_path, flags, message):
    result = run_cli("publish", run, "--out", tmp_path / "out", *flags)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_publishing_cannot_overwrite_or_enclose_a_run(run, run_cli):
    for out in (run, run.parent):
        assert "holds a saved run" in run_cli("publish", run, "--out", out, "--overwrite").stderr
    assert ss.load(run).converged


def test_saving_writes_the_report_and_an_earlier_fits_verdicts_are_not_published(tmp_path):
    run = tmp_path / "run"
    (run / "checks").mkdir(parents=True)
    (run / "checks" / "verdicts.csv").write_text(VERDICTS)
    (run / "checks" / "checks.json").write_text('{"fit": {"seed": 987}}')
    small_fit().save(run, overwrite=True)
    assert "Not for release" in (run / "report.html").read_text("utf-8")
    assert (run / "checks" / "verdicts.csv").read_text() == VERDICTS
    publish(run, tmp_path / "public", formats=())
    assert not (tmp_path / "public" / "verdicts.csv").exists()


def test_by_default_not_even_a_smoothed_value_depends_on_a_hidden_count(tmp_path):
    fit = small_fit()
    counts, options = fit.counts.copy(), {"suppress_below": 10, "region": "zone", "formats": (), "progress": False}
    verdicts = pd.DataFrame({"status": ["problem"], "verdict": ["Too few."]}, ["zeros"])
    first = publish(fit, tmp_path / "one", checks=verdicts, **options)
    assert "They found a problem (zeros)" in first.attrs["notices"][-1]
    complement = first.query("status == 'hidden' and region == 'north-east'").index.drop("a35")
    counts.loc["a35", "observed"] -= 5
    counts.loc[complement, "observed"] += 5
    # Cut short, as if the other counts had made it hard to sample.
    brief = {"engine": "sparse", "sampling": ss.Sampling(draws=20, max_draws=20), "seed": fit.run["seed"]}
    other = ss.fit(gpd.GeoDataFrame(geometry=fit.geometry), counts, **brief, **fit.spec.options())
    publish(other, tmp_path / "other", **options)
    for path in (tmp_path / "one").glob("*.*[!g]"):  # a GeoPackage records when it was written
        assert path.read_bytes() == (tmp_path / "other" / path.name).read_bytes(), path.name
    methods = (tmp_path / "one" / "methods.txt").read_text("utf-8")
    assert "only as ranges" in methods
    assert "at source" not in methods
    assert first[["rr_mean", "has_data"]].all(axis=None)
    assert complement[0] not in (tmp_path / "one" / "run.json").read_text("utf-8")


def test_a_map_whose_counts_are_all_hidden_does_not_sink(tmp_path):
    areas = grid_areas(6, 6)
    counts = pd.DataFrame({"observed": np.random.default_rng(0).poisson(1, 36)}, areas.index)
    fit = ss.fit(areas, counts.assign(expected=counts["observed"].mean()), engine="sparse", seed=1, progress=False)
    table = publish(fit, tmp_path, suppress_below=10, formats=(), progress=False)
    assert table["rr_median"].between(0.9, 1.1).all()
    assert table["p_exceed"].between(0.4, 0.6).all()
    assert "can show little" in (tmp_path / "report.html").read_text("utf-8")
