"""A scan's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.scan_wording import TEST_QUESTIONS, settings_in_words
from spatialsmr.clusters.signals import SIGNALS_FILE
from spatialsmr.core.notices import read_notices
from spatialsmr.core.outputs import write_csv, write_geopackage, write_json
from spatialsmr.disclosure.scans import ShownScan
from spatialsmr.figures.clusters import plot_clusters
from spatialsmr.figures.style import save_figure
from spatialsmr.report.page import asset, write_page

_MOST_CHARTS, _MOST_ROWS = 12, 100
_HEADINGS = {
    "rank": "Rank",
    "place": "Centre",
    "n_areas": "Areas",
    "start": "From",
    "end": "To",
    "direction": "Risk",
    "observed": "Cases",
    "expected": "Expected",
    "rr": "Relative risk",
    "p_value": "p-value",
    "recurrence_interval": "Recurrence interval",
}
# The plot within a chart's 560 by 170 box.
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 554, 10, 146


def write_scan(shown: ShownScan, folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write a scan, and any further ``tables`` as they are."""
    result, series = shown.record, shown.series
    for name, table in {"clusters": result.clusters, **tables}.items():
        write_csv(table, folder / f"{name}.csv")
    if series:
        write_csv(pd.concat(series, names=["rank", None]).droplevel(1), folder / "cluster_periods.csv")
    if result.signals is not None:
        write_csv(result.signals, folder / SIGNALS_FILE)
    write_geopackage(result.to_geodataframe(), folder / "clusters.gpkg")
    picture = None if result.run["purely_temporal"] else save_figure(plot_clusters(result), folder / "clusters.png")
    write_json(result.run, folder / "run.json")
    _write_report(result, folder, picture, series, tables.get("global_tests"))


def tests_in_words(tests: list[dict[str, Any]]) -> pd.DataFrame:
    answered = [row for row in tests if row["test"] in TEST_QUESTIONS and not np.isnan(row["p_value"])]
    return pd.DataFrame(
        {
            "Pattern tested": [TEST_QUESTIONS[row["test"]] for row in answered],
            "Found?": ["Yes" if row["p_value"] <= SIGNIFICANT else "No" for row in answered],
            "p-value": [f"{row['p_value']:.2g}" for row in answered],
        }
    )


def _write_report(
    result: ScanRecord,
    folder: Path,
    picture: Path | None,
    series: Mapping[int, pd.DataFrame],
    tests: pd.DataFrame | None,
) -> None:
    clusters, run = result.clusters, result.run
    place = result.place_names()
    table = clusters.assign(place=place).head(_MOST_ROWS)
    unused = ["place", "n_areas"] * bool((place == "").all()) + ["direction"] * (run["direction"] != "both")
    headings = {name: text for name, text in _HEADINGS.items() if name not in unused}
    if "recurrence_unit" in table and len(table):
        headings["recurrence_interval"] += f" ({table['recurrence_unit'].iloc[0]})"
    write_page(
        folder / "report.html",
        "scan.html",
        title=("Prospective scan" if run["prospective"] else "Scan") + " for clusters",
        protected="disclosure" in run,
        styles=[asset("scan.css")],
        run=run,
        settings=settings_in_words(run),
        significant=len(result.significant()),
        picture=picture,
        points=result.outlines is not None,
        clusters=table,
        further=len(clusters) - len(table),
        headings=headings,
        signals=result.signals,
        charts=[_chart(rank, place[rank], counts) for rank, counts in list(series.items())[:_MOST_CHARTS]],
        tests=None if tests is None else tests_in_words(tests.reset_index().to_dict("records")),
        notices=read_notices(run),
    )


def _chart(rank: int, place: str, counts: pd.DataFrame) -> dict[str, Any]:
    """Bars of cases and a line of expected ones, both for each period, so that pooled periods are drawn fairly."""
    periods = counts["n_periods"].to_numpy()
    observed, expected = counts["observed"].to_numpy() / periods, counts["expected"].to_numpy() / periods
    most = max(observed.max(), expected.max(), 1e-9)
    unit = 10.0 ** np.floor(np.log10(most))
    top = next(step * unit for step in (1, 2, 3, 4, 6, 8, 10) if step * unit >= most)
    x = _LEFT + (_RIGHT - _LEFT) * np.append(0, periods.cumsum()) / periods.sum()
    bar_tops, line = (_BOTTOM - (_BOTTOM - _TOP) * values / top for values in (observed, expected))
    gap = min(2.0, np.diff(x).min() / 6)
    boxes = np.column_stack([x[:-1] + gap / 2, bar_tops, np.diff(x) - gap, _BOTTOM - bar_tops]).round(1).tolist()
    return {
        "rank": rank,
        "place": place,
        "pooled": bool((periods > 1).any()),
        "bars": [row | {"box": box} for row, box in zip(counts.to_dict("records"), boxes, strict=True)],
        "line": " ".join(f"{a:.1f},{y:.1f} {b:.1f},{y:.1f}" for a, b, y in zip(x, x[1:], line, strict=False)),
        "ticks": [(_BOTTOM - (_BOTTOM - _TOP) * share, f"{top * share:,.10g}") for share in (0, 0.5, 1)],
    }
