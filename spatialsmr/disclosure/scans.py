"""Disclosure control for a scan: its clusters, their counts over time, and the places of single people."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialsmr.clusters.cases import Cases
from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.cluster_table import best_ranks
from spatialsmr.clusters.scan.search import Found
from spatialsmr.clusters.scan_record import ScanRecord, counts_over_time
from spatialsmr.clusters.signals import OVER
from spatialsmr.core.counts import PERIOD
from spatialsmr.disclosure.records import public_record
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.tally import Sum, Tally

# Programs that read a record expect these keys.
BLANKED: dict[str, Any] = {"seed": None, "input_checksums": {}}
# Any other column of a cluster stays private.
_PUBLIC_COLUMNS = (
    *("areas", "observed", "expected", "rr", "llr", "p_value", "direction", "n_areas", "centre", "centre_name"),
    *("radius_km", "n_estimated", "statistic", "p_method", "start", "end", "first_day", "last_day", "controls"),
    *("axis_ratio", "angle", "recurrence_interval", "recurrence_unit"),
)
# Either side of a cluster, a chart shows this many times its length, or this many periods, in about this many bars.
_CONTEXT, _LEAST_CONTEXT, _MOST_BARS = 4, 30, 150


@dataclass(frozen=True)
class ShownScan:
    """What is written of a scan. ``series`` has counts over time by rank; ``withheld`` is for the analyst alone."""

    record: ScanRecord
    series: dict[int, pd.DataFrame]
    sums: list[Sum]
    withheld: pd.DataFrame


def show_scan(scan: ScanRecord, rule: Disclosure | None, barred: Collection[str] = ()) -> ShownScan:
    """Withhold the sums that are ``barred``, and each cluster whose count is small or leaves a small count elsewhere.

    A blank row would not do: its place in the ranking bounds its likelihood ratio, and so its count. Under a rule,
    periods are pooled until no count is small, in the cluster's places or outside every cluster.
    """
    counts, ranks = _protected(scan.cases), list(scan.clusters.index)
    kept = ranks if rule is None else _safe_ranks(scan, counts, rule, barred)
    record = scan if rule is None else _only(scan, kept, rule)
    outside, periods = np.ones(counts.shape[1], bool), np.arange(counts.shape[2])
    for found in record.found:
        outside[found.members] = False
    elsewhere: Any = [] if scan.run["purely_temporal"] else counts[:, outside].sum(axis=1)

    series, sums = {}, []
    for rank, (own, found) in enumerate(zip(kept, record.found, strict=True), 1):
        places, runs = np.isin(np.arange(len(outside)), found.members), [(found.first, found.last + 1)]
        # Under this model the expected count gives the total of the cluster's places.
        runs += [(0, len(periods))] * (scan.run["model"] == "permutation")
        sums += [Sum(f"cluster {own}", places, (first <= periods) & (periods < stop)) for first, stop in runs]
        is_charted = rank == 1 or record.clusters.loc[rank, "p_value"] <= SIGNIFICANT
        if scan.cases.periods and is_charted and f"chart {own}" not in barred:
            cuts = _cuts(found, np.vstack([counts[:, places].sum(axis=1), *elsewhere]), rule)
            table = counts_over_time(scan.cases, found, cuts)
            series[rank] = table if rule is None else _rounded(table)
            sums += [
                Sum(f"chart {own}", places, (first <= periods) & (periods < stop)) for first, stop in pairwise(cuts)
            ]
    return ShownScan(record, series, sums, scan.clusters.drop(index=kept))


def tally_of(scan: ScanRecord, sums: list[Sum]) -> Tally:
    cases, counts = scan.cases, _protected(scan.cases)
    place, layer = np.nonzero(cases.estimated | counts.any(axis=0))
    kinds = dict(zip(["cases", "controls"], counts[:, place, layer], strict=False))
    cells = pd.DataFrame({"place": place, "layer": layer, **kinds, "exact": ~cases.estimated[place, layer]})
    labels = pd.DataFrame({PERIOD: cases.periods}) if cases.periods else pd.DataFrame(index=[0])
    return Tally(cells, scan.area_ids, labels, sums)


def _safe_ranks(scan: ScanRecord, counts: np.ndarray, rule: Disclosure, barred: Collection[str]) -> list[int]:
    """Two clusters that share an area could be subtracted, so only the first is kept."""
    remaining, free, kept = counts.sum(axis=1), np.ones(counts.shape[1], bool), []
    for rank, found in enumerate(scan.found, 1):
        own, during = counts[:, found.members].sum(axis=1), found.cells[1]
        inside = own[:, during].sum(axis=1)
        if scan.run["purely_temporal"]:
            sums = [inside, remaining.sum(axis=1) - inside]
        else:
            sums = [inside, remaining[:, during].sum(axis=1) - inside]
        if scan.run["model"] == "permutation":
            sums.append(own.sum(axis=1) - inside)
        if np.min(sums) >= rule.below and free[found.members].all() and f"cluster {rank}" not in barred:
            remaining[:, during] -= own[:, during]
            free[found.members] = scan.run["purely_temporal"]
            kept.append(rank)
    return kept


def _only(scan: ScanRecord, kept: list[int], rule: Disclosure) -> ScanRecord:
    """The scan with these clusters alone, ranked afresh."""
    clusters = scan.clusters.loc[kept, scan.clusters.columns.isin(_PUBLIC_COLUMNS)]
    clusters = clusters.set_axis(pd.RangeIndex(1, len(kept) + 1, name="rank"))
    clusters.attrs, rows = {}, [rank - 1 for rank in kept]
    found = [scan.found[row] for row in rows]
    shown = replace(
        scan,
        clusters=clusters,
        areas=scan.areas.assign(cluster=best_ranks(found, scan.area_ids, scan.areas.index)),
        run=public_record(scan.run, rule) | {"withheld": len(scan.found) - len(kept), **BLANKED},
        found=found,
        outlines=None if scan.outlines is None else scan.outlines.iloc[rows],
        signals=_signals(scan.signals, kept),
    )
    return shown if scan.outlines is None else _placed_by_outlines(shown)


def protect_tests(tests: pd.DataFrame) -> pd.DataFrame:
    """Keep only the p-values: a statistic is an exact function of the counts."""
    return tests.assign(statistic=np.nan)


def _protected(cases: Cases) -> np.ndarray:
    """The known cases and, if there are any, the controls: (kind, place, period)."""
    known = np.where(cases.estimated, 0.0, cases.observed)
    return np.array([known] if cases.people is None else [known, cases.people - known])


def _cuts(found: Found, sums: np.ndarray, rule: Disclosure | None) -> np.ndarray:
    """Where the bars of a chart begin and end. ``sums`` are the counts by period that none of them may make small."""
    count, first, stop = sums.shape[1], found.first, found.last + 1
    reach = count if rule is not None else max(_CONTEXT * (stop - first), _LEAST_CONTEXT)
    start, end = max(first - reach, 0), min(stop + reach, count)
    running = np.pad(sums.cumsum(axis=1), ((0, 0), (1, 0)))

    def pooled(left: int, right: int) -> np.ndarray | None:
        width = -(-(end - start) // _MOST_BARS)
        while True:
            cuts = np.append(np.arange(left, max(right - width, left) + 1, width), right)
            if rule is None or left == right or np.diff(running[:, cuts]).min() >= rule.below:
                return cuts
            if len(cuts) == 2:
                return None
            width *= 2

    before, during, after = pooled(start, first), pooled(first, stop), pooled(stop, end)
    # One side alone could be subtracted from the total of the cluster's places.
    sides = [] if before is None or after is None else [before, after]
    return np.unique(np.concatenate([[first, stop] if during is None else during, *sides]))


def _rounded(series: pd.DataFrame) -> pd.DataFrame:
    return series.assign(expected=[float(f"{value:.3g}") for value in series["expected"]])


def _signals(signals: pd.DataFrame | None, kept: list[int]) -> pd.DataFrame | None:
    """A signal that is over loses its figures, since the scan that found it may have had no rule."""
    if signals is None:
        return None
    over = signals["status"] == OVER
    shown = signals.assign(rank=signals["rank"].map({rank: new for new, rank in enumerate(kept, 1)}).astype("Int64"))
    shown.loc[over, ["observed", "expected", "p_value"]] = np.nan
    shown.loc[over, ["areas", "start", "end", "outline"]] = ""
    return shown[over | shown["rank"].notna()].reset_index(drop=True)


def _placed_by_outlines(scan: ScanRecord) -> ScanRecord:
    """A cluster of people lies in the areas that its outline covers. Those of its members would each show one to be
    there, and ids that are homes are left out altogether.
    """
    outlines, clusters = scan.to_geodataframe().geometry, scan.clusters.assign(areas="", centre="")
    if scan.extent is None and not scan.run["purely_temporal"]:
        ids, shapes = scan.areas.index.to_numpy(), shapely.make_valid(scan.areas.geometry.to_numpy())
        covered = [np.sort(ids[shapely.relate_pattern(shapes, each, "T********")]) for each in outlines]
        centres = [ids[shapely.distance(shapes, each.centroid).argmin()] for each in outlines]
        clusters = clusters.assign(areas=list(map(";".join, covered)), n_areas=list(map(len, covered)), centre=centres)
    if "centre_name" in clusters:
        clusters["centre_name"] = scan.areas["name"].reindex(clusters["centre"]).to_numpy()
    if (signals := scan.signals) is not None:
        places = {"areas": clusters["areas"], "outline": outlines.to_wkt()}
        signals = signals.assign(**{name: signals["rank"].map(each).fillna("") for name, each in places.items()})
    return replace(scan, clusters=clusters, signals=signals)
