"""An investigation's report and JSON file."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from markupsafe import Markup

from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.investigation.conclusion import Findings, in_words, number, ratio, verdict_of
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.sources import reach_of
from spatialsmr.core.counts import HIDDEN
from spatialsmr.core.outputs import write_json
from spatialsmr.figures.classes import classify
from spatialsmr.figures.clusters import draw_clusters, plot_study_area, surroundings
from spatialsmr.figures.maps import plot_map
from spatialsmr.figures.options import MapOptions
from spatialsmr.report.page import asset, html_figure, write_page
from spatialsmr.report.scan import tests_in_words

_VERDICTS = {"higher": "More cases", "lower": "Fewer cases", "unclear": "No clear difference"}
_MAPS = {
    "place": "where the study area lies",
    "scan": "the places that the search picked out",
    "risk": "smoothed risk, with red higher than expected and blue lower",
}
_LIMITS = (1.25, 1.5, 2, 3, 4, 5, 10)


def write_investigation(
    findings: Findings, scan: ScanRecord, source: gpd.GeoSeries | None, folder: Path, *, converged: bool
) -> None:
    """Write the report and the JSON file. Any smoothed risks are the column ``rr_mean`` of the scan's areas."""
    write_json(findings, folder / "investigation.json")
    write_page(
        folder / "report.html",
        "investigation.html",
        title=findings["question"]["text"],
        protected="disclosure" in findings,
        warnings=["The smoothing model did not converge. Do not rely on the smoothed risks."] * (not converged),
        styles=[asset("investigation.css")],
        findings=findings,
        said=findings["conclusion"]["evidence"],
        strata=in_words(findings["reference"]["strata"]),
        maps=_maps(scan, findings["question"], source),
        summary=_summary(findings["ratio"]),
        tables=_tables(findings),
        focused=tests_in_words(findings["focused_tests"]),
        clustering=tests_in_words(findings["global_tests"]),
    )


def _summary(row: Findings) -> dict[str, str]:
    """A row's figures as text."""
    if row["status"] == HIDDEN:
        return dict.fromkeys(("observed", "expected", "sir"), HIDDEN) | {"interval": ""}
    exact = row["observed"] is not None
    return {
        "observed": number(row["observed"]) if exact else f"{row['observed_low']:,.0f} to {row['observed_high']:,.0f}",
        "expected": number(row["expected"]),
        "sir": "" if row["sir"] is None else ratio(row["sir"]),
        "interval": "" if row["sir_lower"] is None else f"{ratio(row['sir_lower'])} to {ratio(row['sir_upper'])}",
    }


def _tables(findings: Findings) -> dict[str, Any]:
    groups: dict[str, list[Findings]] = {}
    for row in (*findings["strata"], *findings["periods"]):
        groups.setdefault("period" if row["column"] == "time" else row["column"], []).append(row)
    return {
        "boundaries": _table(findings["boundaries"]),
        "bands": _table(findings["bands"]),
        "groups": {name: _table(rows) for name, rows in groups.items()},
    }


def _table(rows: list[Findings]) -> dict[str, Any]:
    """Rows as text, with each interval placed on a logarithmic axis from 1 / limit to limit, in per cent."""
    ends = [row[name] for row in rows for name in ("sir_lower", "sir_upper") if row[name]]
    widest = max((max(end, 1 / end) for end in ends), default=2)
    limit = next((each for each in _LIMITS if each >= widest), _LIMITS[-1])

    def place(value: float | None) -> str | None:
        if value is None:
            return None
        return f"{50 + 48 * math.log(min(max(value, 1 / limit), limit), limit):.1f}%"

    shown = [
        _summary(row)
        | {"label": row["label"], "n_areas": row.get("n_areas"), "asked": row.get("asked", False)}
        | {"verdict": verdict_of(row), "reading": _reading(row)}
        | {"bar": [place(row[name]) for name in ("sir_lower", "sir", "sir_upper")]}
        for row in rows
    ]
    return {"rows": shown, "low": f"{1 / limit:.2g}", "high": f"{limit:g}"}


def _reading(row: Findings) -> str:
    if row["sir_lower"] is None:
        return "" if row["status"] == HIDDEN else "Nothing to compare with"
    return _VERDICTS[verdict_of(row)] + (" (few cases: unreliable)" if row.get("unreliable") else "")


def _maps(scan: ScanRecord, question: Findings, source: gpd.GeoSeries | None) -> dict[str, Markup]:
    """Pairs of maps: a close-up, and the whole. None shows a count or a raw ratio."""
    (areas, rows), ids, close = scan.shapes_to_draw(scan.significant()), question["areas"], "Close-up."
    if question["points"] and source is not None:
        ids = ["the study area"]
        areas = pd.concat(
            [areas, gpd.GeoDataFrame(geometry=[reach_of(source, question["radius_km"])], index=ids, crs=areas.crs)]
        )
    if source is not None:
        close += f" The {'triangle' if source.geom_type.iloc[0].endswith('Point') else 'thin line'} marks the source."
    maps = {}
    for view, part, marks in ("_near", surroundings(areas, ids, source), source), ("", areas, None):
        plain = MapOptions(width="single", boundaries=marks)
        outlined = replace(plain, clusters={"Study area": ids})
        figures = {
            "place": plot_study_area(part[part.index.isin([*scan.drawn_areas.index, *ids])], ids, plain),
            "scan": draw_clusters(scan, part, rows, None, SIGNIFICANT, outlined, plain=True),
        }
        if "rr_mean" in areas:
            breaks = classify(areas["rr_mean"].to_numpy(), "ratio", breaks="round", palette="colour").breaks
            outlined = replace(outlined, breaks=breaks, legend="Smoothed risk (1 = as expected)")
            figures["risk"] = plot_map(part, "rr", **vars(outlined))
        for name, figure in figures.items():
            shows = _MAPS[name]
            caption = close if view else f"The whole map: {shows}."
            maps[name + view] = html_figure(figure, f"A {'close-up' if view else 'map'} of {shows}.", caption=caption)
    return maps
