"""What a release saved opens whole."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import spatialsmr as ss
from tests.released import surface
from tests.released.releases import RELEASES

RUNS = {f"{each.commit} {name}": each.folder / name for each in RELEASES.values() for name in each.saved_runs}
# The shared pattern took in the departures by age.
CORRECTED = {("causes_ages_periods", "shared.csv")}


@pytest.mark.parametrize("saved", RUNS.values(), ids=RUNS)
def test_a_run_opens_and_saves_as_it_was(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / saved.name)
    ss.load(folder).save(folder, overwrite=True, figures=False)
    fit = ss.load(folder)
    for file in saved.glob("*.csv"):
        then = pd.read_csv(file).filter(["id"]) if (saved.name, file.name) in CORRECTED else pd.read_csv(file)
        pd.testing.assert_frame_equal(pd.read_csv(folder / file.name)[then.columns], then, rtol=1e-5, atol=1e-7)
    run = json.loads((saved / "run.json").read_text(encoding="utf-8"))
    kept = run.keys() - {"format_version", "notices"}
    assert {key: fit.run[key] for key in kept} == {key: run[key] for key in kept}
    assert fit.notices == run["notices"]
    np.testing.assert_allclose(fit.rr_draws().mean(axis=0), pd.read_csv(saved / "areas.csv")["rr_mean"], rtol=1e-5)
    counts = pd.read_parquet(saved / "counts.parquet")
    pd.testing.assert_frame_equal(fit.spec.counts[counts.columns], counts, check_dtype=False, check_index_type=False)


@pytest.mark.parametrize("saved", RUNS.values(), ids=RUNS)
def test_a_run_can_be_published_and_checked(saved, tmp_path):
    fit = ss.load(saved)
    published = ss.publish(fit, tmp_path, suppress_below=5, refit=False, formats=(), progress=False)
    assert published.index.equals(fit.areas.index)
    assert "outliers" in ss.check(fit, refit=False, progress=False).verdicts.index


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_an_atlas_resumes_from_its_private_folder(release, tmp_path):
    shutil.copytree(surface.STUDY, tmp_path, dirs_exist_ok=True)
    shutil.copytree(release.folder / "atlas_private", tmp_path / "out/private")
    maps = ss.run_atlas(tmp_path / release.atlas, tmp_path / "out", workers=1, progress=False)
    assert maps["reused"].all()
    then = pd.read_csv(release.folder / "atlas.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/public/atlas.csv")[then.columns], then, rtol=1e-6)
