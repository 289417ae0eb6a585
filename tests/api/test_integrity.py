"""A damaged run is refused, with checksums or from before there were any."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest

import spatialsmr as ss
from tests.disclosure.shapes import simulated_study


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, study = tmp_path_factory.mktemp("runs"), simulated_study("causes", 20, seed=1, side=5)
    for seed in (1, 2):
        study.fit(seed=seed, chains=2, draws=300, max_draws=300).save(folder / str(seed), figures=False)
    return folder


def edit_record(run, change):
    record = json.loads((run / "run.json").read_text("utf-8"))
    change(record)
    (run / "run.json").write_text(json.dumps(record), "utf-8")


def zero_some_draws(run, _):
    content = (run / "posterior.nc").read_bytes()
    start = content.index(ss.load(run).rr_draws()[100].tobytes())
    (run / "posterior.nc").write_bytes(content[:start] + bytes(2**16) + content[start + 2**16 :])


def cut_parameters(run, _):
    (run / "parameters.csv").write_text("".join((run / "parameters.csv").read_text().splitlines(keepends=True)[:3]))


DAMAGE = {
    "zeroed draws": zero_some_draws,
    "another run's draws": lambda run, other: shutil.copy(other / "posterior.nc", run),
    "another run's areas": lambda run, other: shutil.copy(other / "areas.gpkg", run),
    "parameters cut short": cut_parameters,
    "a key removed": lambda run, _: edit_record(run, lambda record: record.pop("narrowing")),
}


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_run_is_refused(runs, damage, has_checksums, tmp_path, run_cli):
    run = shutil.copytree(runs / "1", tmp_path / "run")
    if not has_checksums:
        edit_record(run, lambda record: record.pop("file_checksums", None))
    DAMAGE[damage](run, runs / "2")
    result = run_cli("publish", run, "--format", "svg", "--out", tmp_path / "out")
    assert (result.exit_code, "damaged" in result.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_a_verdict_cannot_be_edited(runs, tmp_path):
    run = shutil.copytree(runs / "1", tmp_path / "run")
    edit_record(run, lambda record: record.update(converged=not record["converged"]))
    with pytest.raises(ss.InputError, match=r"run\.json is damaged"):
        ss.load(run)


def test_what_git_or_a_gis_does_to_a_run_is_no_damage(runs, tmp_path):
    run = shutil.copytree(runs / "1", tmp_path / "run")
    for name in ("run.json", "parameters.csv"):
        (run / name).write_bytes((run / name).read_bytes().replace(b"\n", b"\r\n"))
    with closing(sqlite3.connect(run / "areas.gpkg")) as database:
        database.execute("create table layer_styles (style text)")
    assert ss.load(run).areas.equals(ss.load(runs / "1").areas)


def test_a_run_whose_table_was_added_to_before_saving_is_whole(runs, tmp_path):
    fit = ss.load(runs / "1")
    fit.areas["mine"] = pd.Timestamp("2020-01-01 00:00:00.123456")
    fit = replace(fit, areas=fit.areas.sort_values("rr_mean"))
    assert "mine" in ss.load(fit.save(tmp_path, figures=False)).areas
