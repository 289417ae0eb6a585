"""What is published under a rule is right, and the analyst is told what it cost."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import spatialsmr as ss
from spatialsmr.disclosure import censoring
from tests.disclosure.shapes import atlas_of, published_cells, simulated_study

RULE = {"suppress_below": 10, "formats": (), "progress": False}
SHORT = {"chains": 2, "draws": 300, "max_draws": 300}


def levels(cells, axes):
    return cells.groupby(list(axes))["rr_mean"].mean().to_numpy()


@pytest.mark.parametrize("shape", ["periods", "causes", "ages"])
def test_each_layer_keeps_its_level_and_a_flat_map_stays_flat(shape, tmp_path):
    study = simulated_study(shape, 9, seed=1, flat=True, side=6)
    fit = study.fit(**SHORT)
    table = ss.publish(fit, tmp_path, **RULE)
    cells, full = published_cells(tmp_path), (fit.ages if shape == "ages" else fit.areas).reset_index()
    np.testing.assert_allclose(levels(cells, study.axes), levels(full, study.axes), rtol=0.05)
    assert table["p_relative" if shape == "periods" else "p_exceed"].between(0.1, 0.9).mean() >= 0.95
    told = next(text for text in table.attrs["notices"] if text.startswith("Hidden"))
    assert f"Hidden: {(cells['status'] == 'hidden').sum()} of {len(cells)} counts" in told
    assert re.search(r"moved by [\d.]+% .* \d+ of \d+ signals changed", told)
    assert not any(b"signals changed" in path.read_bytes() for path in tmp_path.iterdir())


def test_michigans_rates_by_age_survive_the_nchs_rule(reference, tmp_path):
    files = reference / "michigan_heart" / "areas.gpkg", reference / "michigan_heart" / "counts.csv"
    options = {"observed": "deaths", "population": "population", "by_age": "age", "standard": "us-2000"}
    fit = ss.fit(*files, where="year=1985", age_range="35-64", seed=1, progress=False, **options)
    table = ss.publish(fit, tmp_path, disclosure="nchs", formats=(), progress=False)
    assert table["dsr_mean"].mean() == pytest.approx(fit.areas["dsr_mean"].mean(), rel=0.03)


@pytest.fixture
def wrong_totals(monkeypatch):
    """Stands for any fault that would bias the refit."""
    true = censoring._totals
    monkeypatch.setattr(censoring, "_totals", lambda *given: true(*given) * [[1], [0.6], [1]])


def test_a_systematic_shift_stops_a_release(wrong_totals, tmp_path):
    fit = simulated_study("one period", 3, seed=1).fit(**SHORT)
    with pytest.raises(ss.InputError, match=r"would shift: the map by -\d\d%"):
        ss.publish(fit, tmp_path / "out", **RULE)
    assert not (tmp_path / "out").exists()


def test_a_systematic_shift_stops_an_investigation(wrong_totals, tmp_path):
    study = simulated_study("one period", 3, seed=1)
    options = {"engine": "sparse", "patches": False, "replicates": 99, "seed": 1, "progress": False}
    result = ss.investigate(study.areas, study.table, population="people", area="a9", **options)
    with pytest.raises(ss.InputError, match="would shift"):
        result.save(tmp_path / "out", suppress_below=10)


def runner(study, folder, *keys):
    path = atlas_of(study, folder, "draws = 300", "max_draws = 300", *keys)
    return partial(ss.run_atlas, path, folder / "out", workers=1, progress=False)


def test_a_joint_atlas_keeps_its_levels(tmp_path):
    run, public = (
        runner(simulated_study("periods", 9, seed=1, side=6), tmp_path, 'time = "time"'),
        tmp_path / "out/public",
    )
    run()
    full = pd.read_csv(public / "atlas.csv")
    assert all("Not for release" in page.read_text("utf-8") for page in public.rglob("*.html"))
    maps, cells = run(suppress_below=10), pd.read_csv(public / "atlas.csv")
    np.testing.assert_allclose(levels(cells, ["time"]), levels(full, ["time"]), rtol=0.05)
    assert maps["hidden"].tolist() == (cells["status"] == "hidden").groupby(cells["time"]).sum().tolist()
    assert maps["signals_changed"].tolist() == (cells["signal"] != full["signal"]).groupby(cells["time"]).sum().tolist()
    assert not any("Not for release" in page.read_text("utf-8") for page in public.rglob("*.html"))


def test_an_atlas_leaves_out_a_map_that_has_shifted(wrong_totals, tmp_path):
    maps = runner(simulated_study("periods", 30, seed=1, side=6), tmp_path, "only.time = [2019, 2021]")(
        suppress_below=10
    )
    assert maps["status"].tolist()[1] == "bad input"
    assert "would shift" in maps["error"].iloc[1]
    assert set(pd.read_csv(tmp_path / "out/public/atlas.csv")["time"]) == {2019}


@pytest.mark.parametrize("ages", [None, "0-44"])
def test_no_rate_gives_back_the_few_cases_of_one_age_on_the_whole_map(ages, tmp_path):
    study = simulated_study("ages", 40, seed=1, side=4)
    young, table = study.table["age"] == "0-44", study.table
    table.loc[young, "observed"] = table["id"].isin(["a3", "a7", "a9"]).astype(int)
    table.loc[young & (table["id"] == "a0"), "people"] = 0
    fit = study.fit(age_range=ages, **SHORT)
    areas = ss.publish(fit, tmp_path, hide_smoothed=True, refit=False, region="zone", **RULE)
    cells = published_cells(tmp_path)
    assert cells.loc[young, "status"].tolist()[:2] == ["observed", "hidden"]
    assert cells[young].filter(like="rate_").isna().all(axis=None)
    assert cells.loc[cells["age"] == "65+", "rate_mean"].notna().any()
    for each in (areas, pd.read_csv(tmp_path / "regions.csv")):
        assert each["dsr_mean"].notna().any() == (ages is None)


def test_life_expectancy_is_refused_for_causes_of_death_but_not_for_sexes():
    study = simulated_study("causes and ages", 20, seed=1, side=3)
    with pytest.raises(ss.InputError, match="share one population"):
        study.fit(life_expectancy=True)
    brief = {"chains": 2, "draws": 20, "max_draws": 20}
    with pytest.raises(ss.InputError, match="share one population"):
        study.fit(**brief).life_expectancy()
    sexes = study.table.query("cause != 'larynx'").replace({"lung": "male", "stomach": "female"})
    assert study._replace(table=sexes).fit(life_expectancy=True, **brief).areas["life_expectancy"].notna().all()
