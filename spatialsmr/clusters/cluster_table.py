"""The tables of a scan: a row for each cluster, and one for each area."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.clusters.options import ScanOptions
from spatialsmr.clusters.outlines import coarse_outline, coarse_radius
from spatialsmr.clusters.scan.search import Found, Search
from spatialsmr.clusters.scan.windows import Ellipses
from spatialsmr.clusters.setting import Setting, period_days
from spatialsmr.core.counts import AREA, MISSING, OBSERVED, SUPPRESSED

_COLUMNS = {
    "areas": str,
    "observed": float,
    "expected": float,
    "rr": float,
    "llr": float,
    "p_value": float,
    "direction": str,
    "n_areas": int,
    "centre": str,
    "radius_km": float,
    "n_estimated": int,
    "statistic": float,
}


def cluster_table(
    found: list[Found], setting: Setting, search: Search, options: ScanOptions, p_values: pd.DataFrame
) -> pd.DataFrame:
    cases, days = setting.cases, period_days(setting.data)
    ids = setting.area_ids.to_numpy(object)
    rows = [_row(each, setting, ids, search, options) for each in found]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).assign(**p_values).astype(_COLUMNS)
    if options.purely_temporal:
        table = table.assign(centre="", radius_km=np.nan)
    elif (names := setting.names) is not None:
        table.insert(table.columns.get_loc("radius_km"), "centre_name", names.loc[table["centre"]].to_numpy())
    first, last = [each.first for each in found], [each.last for each in found]
    if cases.periods:
        table["start"], table["end"] = np.array(cases.periods)[first], np.array(cases.ends)[last]
    if days is not None:
        table["first_day"], table["last_day"] = days[0][first].astype(str), days[1][last].astype(str)
    if cases.people is not None:
        table["controls"] = [(cases.people - cases.observed)[each.cells].sum() for each in found]
    if isinstance(search.shapes, Ellipses) and options.forms:
        ratio, angle = np.array(search.shapes.forms)[[each.form for each in found]].T
        table = table.assign(axis_ratio=ratio, angle=np.where(angle > 90, angle - 180, angle))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def _row(found: Found, setting: Setting, ids: np.ndarray, search: Search, options: ScanOptions) -> dict[str, Any]:
    cases, places, total = setting.cases, setting.places, search.statistic.total[found.run]
    observed, at_risk = cases.observed[found.cells].sum(), cases.expected if cases.people is None else cases.people
    expected = at_risk[found.cells].sum() * search.statistic.rate[found.run]
    outside, radius = (total - observed) / (total - expected), np.nan
    if places.has_units and not options.purely_temporal:
        shapes = search.shapes
        points = shapes.squeezed(found.form) if isinstance(shapes, Ellipses) else shapes.points
        radius = float(places.kilometres(np.linalg.norm(points[found.members] - points[found.centre], axis=1).max()))
        radius = coarse_radius(radius) if setting.are_people else radius
    # The order of single cases would tell which area the nearest ones are in.
    areas = ids[found.members] if setting.homes is None else np.unique(ids[found.members])
    return {
        "areas": ";".join(areas),
        "observed": observed,
        "expected": expected,
        "rr": observed / expected / outside if outside > 1e-12 else np.inf,
        "llr": found.llr,
        "direction": "high" if observed > expected else "low",
        "n_areas": len(areas),
        "centre": ids[found.centre],
        "radius_km": radius,
        "n_estimated": cases.estimated[found.cells].sum(),
        "statistic": found.statistic,
    }


def area_table(found: list[Found], setting: Setting) -> gpd.GeoDataFrame:
    areas, cases = setting.data.areas, setting.cases
    columns: dict[str, Any] = {} if setting.names is None else {"name": setting.names}
    columns["cluster"] = best_ranks(found, setting.area_ids, areas.index)
    if cases.people is None and cases.permutation is None:
        status = np.where(
            cases.estimated.any(axis=1), SUPPRESSED, np.where(cases.expected.any(axis=1), OBSERVED, MISSING)
        )
        columns["status"] = pd.Series(status, cases.ids)
    else:  # where these models expect nothing there was no case, which is not for a map to show
        absent = (setting.data.table["status"] == MISSING).groupby(level=AREA).all()
        columns["status"] = absent.map({True: MISSING, False: OBSERVED})
    return gpd.GeoDataFrame(columns, index=areas.index, geometry=areas.geometry.array).rename_axis(AREA)


def coarse_shapes(found: list[Found], setting: Setting) -> tuple[gpd.GeoSeries | None, gpd.GeoDataFrame | None]:
    """The ``outlines`` and ``extent`` of a ``ScanRecord``."""
    if not setting.are_people:
        return None, None
    points = setting.places.shapes.representative_point()
    outlines = gpd.GeoSeries([coarse_outline(points, each.members) for each in found], crs=points.crs)
    if setting.homes is not None:
        return outlines, None
    columns = {"cluster": pd.array([None], "Int64"), "status": OBSERVED}
    whole = coarse_outline(points, np.arange(len(points)), squares=16)
    return outlines, gpd.GeoDataFrame(columns, pd.Index([""], name=AREA), geometry=[whole], crs=points.crs)


def best_ranks(found: list[Found], area_ids: pd.Index, ids: pd.Index) -> pd.Series:
    """The rank of the best cluster that each of ``ids`` has a part in. ``area_ids`` gives the area of each place."""
    rank, position = np.full(len(ids), np.nan), ids.get_indexer(area_ids)
    for number, each in reversed(list(enumerate(found, 1))):
        rank[position[each.members]] = number
    return pd.Series(rank, ids).astype("Int64")
