"""Long work is announced, and what cannot fit is refused before it starts, with advice that works."""

import re

import numpy as np
import pandas as pd
import pytest

from spatialsmr.core import workload
from tests.maps import grid_areas, simulated_counts


@pytest.fixture
def run(tmp_path, run_cli, monkeypatch):
    """Run a command on a table, as far as the start of the work. Gives its exit status, or None, and what it said."""

    def stop(*_, **__):
        raise SystemExit(99)

    monkeypatch.setattr("spatialsmr.engines.choice.start_engine", stop)
    monkeypatch.setattr("spatialsmr.clusters.scanning.Search", stop)
    monkeypatch.setenv("SPATIALSMR_MAX_MEMORY_BYTES", str(6 * 10**9))

    def command(name, side, table, *flags):
        grid_areas(side, side).to_file(tmp_path / "areas.gpkg")
        table.to_csv(tmp_path / "counts.csv", index=False)
        result = run_cli(
            name, tmp_path / "areas.gpkg", "--counts", tmp_path / "counts.csv", *flags, "--out", tmp_path / "out"
        )
        return None if result.exit_code == 99 else result.exit_code, result.stderr

    return command


def advice_in(message):
    return re.search(r"With (--.+?) it would take", message)[1].split()


def dated_points(count):
    """Over two years, on a map of ten kilometres by ten."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(1, 9999, (2, count))
    dates = np.datetime64("2022-01-01") + rng.integers(0, 730, count)
    return pd.DataFrame({"x": 400_000 + x, "y": 300_000 + y, "date": dates})


PERMUTATION = ["--point", "x,y", "--time", "date", "--period", "day", "--model", "permutation", "--max-radius", 1]


def test_a_long_scan_says_so_first(run):
    status, said = run("scan", 10, dated_points(5000), *PERMUTATION)
    assert status is None
    assert re.search(r"This scan will take roughly \d+ (minutes|hours) and [\d.]+ GB", said)


def test_a_scan_that_cannot_fit_is_refused_with_advice_that_works(run):
    points = dated_points(50_000)
    status, said = run("scan", 10, points, *PERMUTATION)
    assert (status, "--draws" in said) == (2, False)
    assert run("scan", 10, points, *PERMUTATION, *advice_in(said))[0] is None


def long_table(side, **sizes):
    ids = grid_areas(side, side).index
    index = pd.MultiIndex.from_product(
        [ids, *(range(2000, 2000 + size) for size in sizes.values())], names=["id", *sizes]
    )
    return index.to_frame(index=False).assign(observed=np.random.default_rng(0).poisson(3, len(index)), expected=3.0)


def test_a_fit_of_a_hundred_causes_is_refused(run):
    status, said = run("fit", 4, long_table(4, icd10=97), "--cause", "icd10")
    assert status == 2
    assert "Fit fewer causes" in said


def test_a_fit_that_is_too_large_for_the_memory_is_refused_with_advice_that_works(run, monkeypatch):
    monkeypatch.setenv("SPATIALSMR_MAX_MEMORY_BYTES", str(2 * 10**8))
    table = long_table(30, year=20)
    status, said = run("fit", 30, table, "--time", "year")
    assert (status, "0.2 GB is free" in said) == (2, True)
    assert run("fit", 30, table, "--time", "year", *advice_in(said))[0] is None


def test_a_small_fit_says_nothing(run):
    status, said = run("fit", 4, simulated_counts(grid_areas(4, 4)).reset_index())
    assert (status, "roughly" in said) == (None, False)


def test_free_memory_is_the_least_that_the_machine_the_container_and_the_process_leave(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "_SYSTEM", tmp_path)

    def with_files(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return workload.free_memory()

    assert with_files({"proc/meminfo": "MemTotal: 900 kB\nMemAvailable:   700 kB\nSwapFree: 0 kB\n"}) == 700 * 1024
    assert with_files({"sys/fs/cgroup/memory.max": "max\n", "sys/fs/cgroup/memory.stat": "anon 1000\n"}) == 700 * 1024
    assert with_files({"sys/fs/cgroup/memory.max": "500000\n"}) == 499_000
    assert (
        with_files(
            {"proc/self/limits": "Max address space   204800  unlimited\n", "proc/self/status": "VmSize:\t100 kB"}
        )
        == 102_400
    )
