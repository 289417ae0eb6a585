"""Simulated yearly counts with an emerging cluster: python examples/space_time.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import spatialsmr as ss

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output/space_time")
areas = ss.read_areas(ss.example_path("north_carolina.gpkg"))

# Risk falls by 3% a year, but from 2018 it climbs in Wake County and its neighbours. 2020 was not collected.
rng, years = np.random.default_rng(1), np.array([2016, 2017, 2018, 2019, 2021, 2022])
cluster = areas.intersects(areas.geometry[areas["name"] == "Wake"].iloc[0])
log_risk = rng.normal(0, 0.2, (len(areas), 1)) - 0.03 * (years - 2019)
log_risk += 0.12 * np.outer(cluster, np.maximum(years - 2018, 0))
counts = pd.MultiIndex.from_product([areas.index, years], names=["id", "year"]).to_frame(index=False)
counts["expected"] = np.repeat(rng.uniform(15, 60, len(areas)), len(years))
counts["observed"] = rng.poisson(counts["expected"] * np.exp(log_risk).ravel())

result = ss.fit(areas, counts, time="year", seed=1)
print(result.trend[["rr_median", "rr_lower", "rr_upper", "change"]].round(2))
print(result.area_trends.assign(planted=cluster).nlargest(10, "relative_slope")[["name", "p_faster", "planted"]])
result.save(folder, overwrite=True)
figure = ss.figures.plot_trend(result, areas.index[areas["name"].isin(["Wake", "Buncombe"])])
ss.figures.save_figure(figure, folder / "two_counties.png", dpi=200, overwrite=True)
