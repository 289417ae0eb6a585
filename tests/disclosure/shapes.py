"""Made-up studies of every shape, with known risks, for the tests and benchmarks of publishing."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import spatialsmr as ss
from tests.maps import grid_areas, simulated_counts

# Each level, and how common the disease is there.
LEVELS = {
    "cause": {"larynx": 0.3, "lung": 3.0, "stomach": 1.0},
    "age": {"0-44": 0.2, "45-64": 1.0, "65+": 3.0},
    "time": {"2018": 1.0, "2019": 2.0, "2020": 2.0, "2021": 0.3},
}
SHAPES = {
    "one period": (),
    "periods": ("time",),
    "causes": ("cause",),
    "ages": ("age",),
    "causes and periods": ("cause", "time"),
    "ages and periods": ("age", "time"),
    "causes and ages": ("cause", "age"),
}
_OPTIONS = {
    "time": {"time": "time"},
    "cause": {"cause": "cause"},
    "age": {"by_age": "age", "standard": "european-2013"},
}
QUICK = {"replicates": 99, "seed": 1, "progress": False}
CORNER = (401_500, 300_500)


class Study(NamedTuple):
    """``table`` has a row for each area and layer, with its true ``mean``."""

    areas: pd.DataFrame
    table: pd.DataFrame
    axes: tuple[str, ...]

    def fit(self, **options):
        shape = {name: value for axis in self.axes for name, value in _OPTIONS[axis].items()}
        options = {"engine": "sparse", "seed": 1, "progress": False, "population": "people"} | shape | options
        return ss.fit(self.areas, self.table.drop(columns="mean"), **options)

    def pooled(self):
        """The same cases by area and any periods, as a scan or an investigation takes them."""
        by = ["id", *{"time"} & set(self.axes)]
        causes = len(LEVELS["cause"]) if "cause" in self.axes else 1
        table = self.table.groupby(by, sort=False)[["observed", "people"]].sum().reset_index()
        return table.assign(people=table["people"] / causes), {"population": "people"} | dict.fromkeys(by[1:], "time")


def simulated_study(shape, typical, seed, *, flat=False, side=8, excess=1.0):
    """``typical`` is the mean count of a middling cell. ``excess`` is the risk in a block of six areas."""
    areas, axes, rng = grid_areas(side, side), SHAPES[shape], np.random.default_rng(seed)
    row, column = np.divmod(np.arange(len(areas)), side)
    risk = np.ones(len(areas)) if flat else simulated_counts(areas, seed)["true_rr"].to_numpy()
    by_area = {
        "risk": risk * np.where((row < 2) & (column < 3), excess, 1),
        "people": np.round(10_000 * rng.lognormal(0, 0.6, len(areas))),
        "zone": np.where(row < side / 2, "south", "north"),
    }
    index = pd.MultiIndex.from_product([areas.index, *(LEVELS[axis] for axis in axes)], names=["id", *axes])
    table = index.to_frame(index=False).join(pd.DataFrame(by_area, areas.index), on="id")
    if "age" in axes:
        table["people"] += 100 * pd.factorize(table["age"])[0]
    mean = typical * table["people"] / 10_000 * table.pop("risk")
    for axis in axes:
        mean *= table[axis].map(LEVELS[axis])
    mean *= 1 if flat or not axes else rng.lognormal(0, 0.05, len(table))
    return Study(areas, table.assign(mean=mean, observed=rng.poisson(mean)), axes)


def results_of(study, fit):
    """The fit, with a scan of the same cases and an investigation of the corner."""
    table, options = study.pooled()
    scan = ss.scan(study.areas, table, max_share=0.3, **options, **QUICK)
    investigation = ss.investigate(study.areas, table, source=CORNER, radius=1.2, smooth=False, **options, **QUICK)
    return {"map": fit, "scan": scan, "study": investigation}


def atlas_of(study, folder, *keys):
    """The file of an atlas with a map for each layer, all against one rate."""
    study.areas.to_file(folder / "areas.gpkg")
    table = study.table.assign(expected=study.table["people"] * 9e-4, all="cases")
    table.drop(columns="people").to_csv(folder / "counts.csv", index=False)
    lines = [
        "format_version = 1",
        'areas = "areas.gpkg"',
        'counts = "counts.csv"',
        f"by = {list(study.axes or ['all'])}",
    ]
    (folder / "atlas.toml").write_text("\n".join([*lines, "seed = 1", "chains = 2", *keys]))
    return folder / "atlas.toml"


def published_cells(folder):
    """The published row of each count that was fitted."""
    path = folder / "ages.csv" if (folder / "ages.csv").exists() else folder / "areas.csv"
    return pd.read_csv(path, dtype={"time": str})
