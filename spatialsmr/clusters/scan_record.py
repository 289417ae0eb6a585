"""What a scan found, as the plain record that is protected, drawn and saved."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialsmr.clusters.cases import Cases
from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.scan.search import Found


@dataclass(frozen=True, eq=False, repr=False)
class ScanRecord:
    """``found`` has an entry for each row of ``clusters``. Its members are places, as ``cases`` has them, and
    ``area_ids`` gives the area of each.

    If the places may be people's homes, ``outlines`` has a coarse shape for each cluster. If the areas themselves are
    those homes, ``extent`` is a coarse shape of them all.
    """

    clusters: pd.DataFrame
    areas: gpd.GeoDataFrame
    run: dict[str, Any]
    cases: Cases
    found: list[Found]
    area_ids: pd.Index
    outlines: gpd.GeoSeries | None = None
    extent: gpd.GeoDataFrame | None = None
    signals: pd.DataFrame | None = None

    @property
    def drawn_areas(self) -> gpd.GeoDataFrame:
        return self.areas if self.extent is None else self.extent

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """``clusters``, each with the union of its areas, or with a coarse outline if its cases are points."""
        if self.outlines is None:
            shapes = self.areas.geometry.to_numpy()[self.areas.index.get_indexer(self.area_ids)]
            parts = (shapes[each.members] for each in self.found)
            outlines = [joined_quickly(each) or shapely.union_all(shapely.make_valid(each)) for each in parts]
        else:
            outlines = list(self.outlines)
        return gpd.GeoDataFrame(self.clusters.copy(), geometry=np.array(outlines, dtype=object), crs=self.areas.crs)

    def shapes_to_draw(self, ranks: pd.Index) -> tuple[gpd.GeoDataFrame, dict[int, pd.Index]]:
        """The areas, followed by outlines of these clusters if they are of points; and the ids of each one's rows."""
        if self.outlines is None:
            return self.areas, {rank: self.area_ids[self.found[rank - 1].members] for rank in ranks}
        outlines = self.to_geodataframe().loc[ranks, ["geometry"]].rename(lambda rank: f"outline of cluster {rank}")
        rows = {rank: pd.Index([name]) for rank, name in zip(ranks, outlines.index, strict=True)}
        return pd.concat([self.drawn_areas, outlines]).rename_axis(self.areas.index.name), rows

    def significant(self, alpha: float = SIGNIFICANT) -> pd.Index:
        return self.clusters.index[self.clusters["p_value"] <= alpha]

    def place_names(self) -> pd.Series:
        """What to call the centre of each cluster; blank if that would say nothing."""
        centres = self.clusters["centre"]
        names = self.clusters.get("centre_name", centres).fillna(centres)
        return names.where(names.ne("") & (self.area_ids.nunique() > 1), "")


def joined_quickly(shapes: np.ndarray) -> shapely.Geometry | None:
    """The union of polygons whose borders match, which takes a tenth of the usual time; None for any others."""
    try:
        joined = shapely.coverage_union_all(shapes) if (shapely.get_dimensions(shapes) == 2).all() else None
    except shapely.errors.GEOSException:
        return None
    return joined if joined is not None and joined.is_valid else None


def counts_over_time(cases: Cases, found: Found, cuts: np.ndarray) -> pd.DataFrame:
    """The cases in a cluster's places, in the runs of periods from each of the ``cuts`` to the next."""
    first, stop = cuts[:-1], cuts[1:]
    observed, expected = (
        np.diff(np.append(0, values[found.members].sum(axis=0).cumsum())[cuts])
        for values in (cases.observed, cases.expected)
    )
    columns = {
        "start": np.array(cases.periods)[first],
        "end": np.array(cases.ends)[stop - 1],
        "n_periods": stop - first,
    }
    inside = (first >= found.first) & (first <= found.last)
    return pd.DataFrame({**columns, "observed": observed.round(9), "expected": expected, "in_cluster": inside})
