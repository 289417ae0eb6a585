"""The cost of a draw as areas times periods grows, then 3,000 areas by 10 periods to convergence.

``python -m benchmarks.space_time ROWS COLUMNS PERIODS [MAX_DRAWS]`` fits one grid and prints its record.
"""

import json
import sys

import numpy as np
import pandas as pd

import spatialsmr as ss
from benchmarks.measuring import print_row, run_python
from tests.maps import grid_areas, simulated_counts

SHORT_RUN = 100
GRIDS = [(15, 20, 5), (15, 20, 20), (30, 40, 10), (50, 60, 10), (50, 60, 20), (100, 120, 10)]
CONVERGING_GRID = (50, 60, 10)


def simulated_years(areas: pd.DataFrame, periods: int) -> pd.DataFrame:
    """About 10 cases an area a year. Risk falls overall, and smooth patches wander from that trend."""
    rng, base = np.random.default_rng(1), simulated_counts(areas, expected=10)
    x, y = areas.bounds[["minx", "miny"]].to_numpy().T[..., None] / 1000
    phases = rng.uniform(0, 7, (2, periods))
    steps = 0.08 * np.sin(x / 3 + phases[0]) * np.sin(y / 2 + phases[1]) + rng.normal(-0.02, 0.03, (len(x), periods))
    expected = np.repeat(base["expected"].to_numpy(), periods)
    risk = base["true_rr"].to_numpy()[:, None] * np.exp(steps.cumsum(axis=1))
    index = pd.MultiIndex.from_product([areas.index, 2010 + np.arange(periods)], names=["id", "year"])
    return pd.DataFrame({"observed": rng.poisson(expected * risk.ravel()), "expected": expected}, index).reset_index()


def fit_grid(rows: int, columns: int, periods: int, max_draws: int | None = None) -> None:
    areas = grid_areas(rows, columns)
    sampling = ss.Sampling(chains=2, max_draws=max_draws) if max_draws else None
    fit = ss.fit(areas, simulated_years(areas, periods), time="year", sampling=sampling, seed=1, progress=False)
    least = {"parameter_ess": fit.parameters["ess_bulk"].min(), "area_ess": fit.areas["ess_bulk"].quantile(0.01)}
    print(json.dumps({"converged": fit.converged, **fit.run["sampling"], **fit.run["timings"], **least}))


def main() -> None:
    print_row("Areas", "Periods", "Leapfrog steps a draw", "ms a draw", "Cost a row, to the first", header=True)
    first = None
    for rows, columns, periods in GRIDS:
        run = json.loads(run_python("-m", "benchmarks.space_time", rows, columns, periods, SHORT_RUN).stdout)
        each = 1000 * run["sampling_pymc"] / (run["warm_up"] + run["draws"])
        per_row = each / (rows * columns * periods)
        first = first or per_row
        print_row(rows * columns, periods, run["leapfrog_steps_per_draw"], each, per_row / first)

    usage = run_python("-m", "benchmarks.space_time", *CONVERGING_GRID)
    run = json.loads(usage.stdout)
    draws = run["chains"] * run["draws"] * run["thin"]
    per_gradient = 1000 * run["parameter_ess"] / (draws * run["leapfrog_steps_per_draw"])
    print_row("Map", "Converged", "Draws", "Least ESS per 1,000 gradients", "Seconds", "Peak GB", header=True)
    print_row("3,000 areas by 10 periods", str(run["converged"]), draws, per_gradient, usage.seconds, usage.peak_gb)


if __name__ == "__main__":
    fit_grid(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
