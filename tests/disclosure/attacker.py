"""A reader who puts every number in a release's files into one linear program. It shares no code with the product."""

import json
import re

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

AXES = ("id", "cause", "age", "time")


class Attacker:
    """``cells`` has the finest true counts. Of those the reader is told only the totals that the manual assumes,
    and which of the hidden ones are small.
    """

    def __init__(self, cells, areas, below=10):
        self.cells, self.areas, self.below = cells.astype({"time": str} if "time" in cells else {}), areas, below
        self.truth, self.sums, self.secrets = cells["observed"].to_numpy(float), [], []
        self.ranges = []

    def read(self, folder, among=True):
        """Read every result in or below a folder. ``among`` picks the cells that those results are of."""
        among = np.broadcast_to(among, len(self.truth))
        for path in sorted(folder.rglob("*.*")):
            reader = {
                "areas.csv": self._map,
                "ages.csv": self._map,
                "regions.csv": self._map,
                "atlas.csv": self._map,
                "clusters.csv": self._scan,
                "investigation.json": self._investigation,
            }.get(path.name)
            if reader:
                reader(path, among)
        return self

    def recovered(self):
        """The hidden small counts that can have only one value."""
        equal = sparse.csr_array(np.array(self.sums, float))
        ranged = sparse.csr_array(np.array([sign * cells for cells, sign, _ in self.ranges], float))
        known = {"A_eq": equal, "b_eq": equal @ self.truth, "A_ub": ranged, "b_ub": [top for *_, top in self.ranges]}
        secrets, found = np.array(self.secrets, float), []
        free = np.zeros(len(secrets), bool)
        for number, secret in enumerate(secrets):
            for sign in (1, -1):
                if not free[number]:
                    free |= np.abs(secrets @ (linprog(sign * secret, **known).x - self.truth)) > 1e-6
            found += [] if free[number] else [self.cells[secret > 0]]
        return found

    def _show(self, cells, observed):
        assert self.truth[cells].sum() == observed, "the reader has misunderstood a published number"
        self.sums.append(cells)

    def _map(self, path, among):
        table = pd.read_csv(path, dtype={"id": str, "time": str}).rename(columns={"region": "zone"})
        axes = [name for name in AXES if name in table] if "id" in table else ["zone", *table.filter(AXES)]
        for row in table.to_dict("records"):
            cells = among & np.logical_and.reduce([self.cells[name].to_numpy() == row[name] for name in axes])
            if row["status"] != "hidden":
                self._show(cells, row["observed"])
            elif self.truth[cells].sum() < self.below:
                self.secrets.append(cells)
                self.ranges.append((cells, 1, self.below - 1))
            else:
                self.ranges.append((cells, -1, -self.below))
        # The totals of each layer, and those of each area that the rule would not hide.
        summed = ("id", "zone", *["cause", "time"] * (path.name != "atlas.csv"))
        for axis in (name for name in axes if name in summed and "id" in axes):
            others = [name for name in axes if name != axis]
            codes = self.cells.groupby(others).ngroup().to_numpy() if others else np.zeros(len(self.truth))
            groups = (among & (codes == code) for code in np.unique(codes))
            self.sums += [cells for cells in groups if self.truth[cells].sum() >= self.below]

    def _scan(self, path, among):
        clusters = pd.read_csv(path, dtype={"areas": str, "start": str, "end": str}, index_col="rank")
        rows = clusters.reset_index().to_dict("records")
        if (bars := path.with_name("cluster_periods.csv")).exists():
            rows += pd.read_csv(bars, dtype={"start": str, "end": str}).to_dict("records")
        for row in rows:
            cells = among & self.cells["id"].isin(clusters.loc[row["rank"], "areas"].split(";")).to_numpy()
            during = self.cells["time"].between(row["start"], row["end"]).to_numpy() if "start" in row else True
            self._show(cells & during, row["observed"])

    def _investigation(self, path, among):
        """Of an area round a source, with the usual bands."""
        findings = json.loads(path.read_text(encoding="utf-8"))
        source = np.array(re.findall(r"[\d.]+", findings["question"]["source"]["wkt"]), float)
        km = np.hypot(*(self.areas.centroid.get_coordinates().loc[self.cells["id"]].to_numpy() - source).T) / 1000
        radius = findings["question"]["radius_km"]
        inside, band = km <= radius * 1.000001, np.searchsorted(radius * np.array([1, 2, 4]) * 1.000001, km)
        pairs = [(findings["ratio"], inside)]
        pairs += [(row, km <= float(row["label"].split()[1]) * 1.000001) for row in findings["boundaries"]]
        pairs += [(row, band == number) for row, number in zip(findings["bands"], np.unique(band), strict=True)]
        for row in (*findings["strata"], *findings["periods"]):
            pairs.append((row, inside & (self.cells[row["column"]] == row["label"]).to_numpy()))
        if cluster := findings["scan"]["cluster"]:
            pairs.append((cluster, self.cells["id"].isin(cluster["areas"]).to_numpy()))
        for row, cells in pairs:
            if row["observed"] is not None:
                self._show(among & cells, row["observed"])
