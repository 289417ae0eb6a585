"""Whether estimates published under a rule are right: against the fit to every count, and against the truth."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatialsmr as ss
from benchmarks.measuring import print_row, reference_data
from spatialsmr.core.signals import signal_of
from tests.disclosure.shapes import SHAPES, published_cells, simulated_study

BELOW, SIMULATIONS = 10, 3
QUIETLY = {"formats": (), "progress": False}
# For tables of 0, 1 and 2 axes, the mean counts that hide about 20%, 55% and 90% of the cells.
TYPICAL = ((18, 9, 4.0), (45, 14, 3.6), (110, 19, 3.6))


def trial(shape, typical, seed, flat):
    """A row for each cell, and the shares of areas with a signal in the two fits."""
    study = simulated_study(shape, typical, seed, flat=flat)
    fit = study.fit(seed=seed)
    with tempfile.TemporaryDirectory() as out:
        areas = ss.publish(fit, out, suppress_below=BELOW, **QUIETLY)
        cells = published_cells(Path(out))
    full = fit.ages if "age" in study.axes else fit.areas
    truth = study.table.set_index(["id", *study.axes])["mean"].loc[full.index] / full["expected"]
    columns = {"truth": truth.to_numpy(), "full": full["rr_mean"].to_numpy(), "seed": seed, "flat": flat}
    columns["full_covers"] = truth.between(full["rr_lower"], full["rr_upper"]).to_numpy()
    columns["layer"] = np.arange(len(cells)) % (len(cells) // len(study.areas))
    # The map is flat but its periods differ, so there each area is set against the map of its period.
    chances = (
        [fit.relative["p_relative"], areas["p_relative"]]
        if "time" in study.axes
        else [fit.areas["p_exceed"], areas["p_exceed"]]
    )
    signals = [(signal_of(each) != "none").mean() for each in chances]
    return cells.assign(**columns, full_signals=signals[0], signals=signals[1], converged=areas["converged"].all())


def simulations(shapes):
    columns = ("Hidden", "Largest shift of a layer", "95% intervals that cover", "Signals on flat maps", "Converged")
    print_row("Shape", *columns, header=True)
    for shape in shapes:
        for typical in TYPICAL[len(SHAPES[shape])]:
            trials = [(seed, seed < SIMULATIONS) for seed in range(2 * SIMULATIONS)]
            cells = pd.concat([trial(shape, typical, *each) for each in trials])
            levels = cells.groupby(["layer", "seed"])[["rr_mean", "full"]].mean()
            shift = (levels["rr_mean"] / levels["full"] - 1).groupby("layer").mean().abs().max()
            varied = cells[~cells["flat"]]
            covered = varied["full_covers"], varied["truth"].between(varied["rr_lower"], varied["rr_upper"])
            signals = cells.loc[cells["flat"], ["full_signals", "signals"]].mean()
            print_row(
                shape,
                f"{(cells['status'] == 'hidden').mean():.0%}",
                f"{shift:.1%}",
                " → ".join(f"{each.mean():.0%}" for each in covered),
                " → ".join(f"{share:.0%}" for share in signals),
                f"{cells['converged'].mean():.0%}",
            )


def michigan(folder):
    options = {"observed": "deaths", "population": "population", "by_age": "age", "standard": "us-2000", "seed": 1}
    print_row("Michigan, ages 35-64", "Mean county rate", "Published", "High counties", "Published", header=True)
    for years, periods in (("1985", {}), ("1985-1987", {"time": "year"})):
        files = folder / "areas.gpkg", folder / "counts.csv"
        fit = ss.fit(*files, where=f"year={years}", age_range="35-64", progress=False, **options, **periods)
        with tempfile.TemporaryDirectory() as out:
            tables = fit.areas, ss.publish(fit, out, disclosure="nchs", **QUIETLY)
        rates = [f"{table['dsr_mean'].mean():.1f}" for table in tables]
        print_row(years, *rates, *(int((table["signal"] == "high").sum()) for table in tables))


def main():
    logging.getLogger("spatialsmr").setLevel(logging.ERROR)
    simulations(sys.argv[1:] or SHAPES)
    michigan(reference_data() / "michigan_heart")


if __name__ == "__main__":
    main()
