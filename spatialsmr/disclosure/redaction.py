"""Disclosure control for an investigation's findings."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr.clusters.investigation.conclusion import Findings, conclude
from spatialsmr.clusters.investigation.evidence import Evidence
from spatialsmr.core.counts import HIDDEN
from spatialsmr.disclosure.differencing import PublishedSums, round_figures
from spatialsmr.disclosure.records import public_notices, public_record
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.scans import BLANKED
from spatialsmr.disclosure.tally import Sum, Tally

# The names of sums. That of any other is its table and its row.
STUDY_AREA, CLUSTER = "ratio 0", "cluster"
# A hidden row keeps only these, so a figure added later is safe by default.
_LABELS = ("column", "label", "n_areas", "asked")
_RATIOS = ("expected", "sir", "sir_lower", "sir_upper", "p_value")
_POOLED = ("rr_", "p_", "excess_")


def tally_of(evidence: Evidence) -> Tally:
    """Every sum that an investigation has. That of a stratum or a period comes with the one that it is compared to."""
    finest, areas = evidence.finest, evidence.setting.area_ids

    def of_cells(name: str, cells: np.ndarray) -> Sum:
        places, layers = np.zeros(len(areas), bool), np.zeros(len(finest.labels), bool)
        places[finest.area[cells]], layers[finest.label[cells]] = True, True
        return Sum(name, places, layers)

    sums = []
    for table, rows in evidence.tables.items():
        for number, row in enumerate(rows):
            others = [row.reference] if table in ("strata", "periods") and row.reference is not None else []
            sums += [of_cells(f"{table} {number}", cells) for cells in (row.cells, *others)]
    if evidence.cluster is not None:
        sums.append(of_cells(CLUSTER, np.isin(finest.area, evidence.cluster.members)))
    columns = {"place": finest.area, "layer": finest.label, "cases": finest.low, "exact": finest.low == finest.high}
    columns |= {} if evidence.controls is None else {"controls": evidence.controls}
    return Tally(pd.DataFrame(columns), areas, finest.labels.reset_index(drop=True), sums).pooled()


def allowed_sums(findings: Findings, tally: Tally, rule: Disclosure, barred: Collection[str] = ()) -> set[str]:
    """The study area comes first, then the scan's cluster, the bands and the other boundaries, each only if no small
    count follows from it together with those before it. Each column of strata or periods is checked likewise.

    Controls are protected as cases are, since they often have another disease.
    """
    counts = tally.cells.filter(["cases", "controls"]).to_numpy().T

    def admitted(names: list[str], sums: PublishedSums) -> set[str]:
        return {name for name in names if name not in barred and sums.admit(*tally.cells_of(name))}

    def rows_of(table: str) -> list[str]:
        return [f"{table} {number}" for number in range(len(findings[table]))]

    places = PublishedSums(counts, rule.below)
    allowed = admitted([STUDY_AREA], places)
    # The expected counts of bands, strata and periods come from the cases elsewhere, and so reveal the study's own.
    if not allowed:
        return admitted([CLUSTER, *rows_of("boundaries")], places)
    allowed |= admitted([CLUSTER, *rows_of("bands"), *rows_of("boundaries")], places)
    rows = dict(
        zip([*rows_of("strata"), *rows_of("periods")], [*findings["strata"], *findings["periods"]], strict=True)
    )
    for column in dict.fromkeys(row["column"] for row in rows.values()):
        # Largest first by expected count: an order by cases would itself say something of the hidden ones.
        names = sorted((name for name in rows if rows[name]["column"] == column), key=lambda at: -rows[at]["expected"])
        allowed |= admitted([STUDY_AREA, *names], PublishedSums(counts, rule.below))
    return allowed


def redact(findings: Findings, allowed: set[str], cluster_areas: list[str] | None, rule: Disclosure) -> Findings:
    """The findings that may be published, given the sums that may. ``cluster_areas`` is None if that is withheld."""
    shown = STUDY_AREA in allowed
    safe = {name: findings[name] for name in ("format_version", "question", "level", "reference")}
    if safe["question"]["points"]:  # an area is listed only if someone lives there
        safe["question"] = safe["question"] | {"areas": [], "names": []}
    safe["disclosure"] = rule.description_with_model if findings["smoothed"] else rule.description
    safe["notices"] = public_notices(findings["notices"])
    safe["ratio"] = _row(findings["ratio"], shown, rule)
    safe["scan"] = _scan(findings["scan"], cluster_areas, CLUSTER in allowed)
    for name in ("bands", "boundaries", "strata", "periods"):
        safe[name] = [_row(row, f"{name} {number}" in allowed, rule) for number, row in enumerate(findings[name])]

    for name in ("chance", "power"):
        safe[name] = round_figures(findings[name], list(findings[name])) if shown and findings[name] else None
    for name in ("global_tests", "focused_tests"):
        safe[name] = [row | {"statistic": None} for row in findings[name] if shown or name == "global_tests"]
    # The shape of a curve through single cases would place the nearest of them.
    tested = findings["raised_risk"] if shown else None
    safe["raised_risk"] = tested and dict.fromkeys(tested) | {"p_value": tested["p_value"]}
    # A reader who knows the model could run a pooled risk backwards to its count.
    smoothed = findings["smoothed"] if shown else None
    safe["smoothed"] = smoothed and round_figures(smoothed, [name for name in smoothed if name.startswith(_POOLED)])
    # Without a refit the patches would have seen the hidden counts, and they follow a count closely.
    if smoothed and (patches := smoothed.get("patches")):
        pooled = [name for name in patches if name.startswith(_POOLED)]
        safe["smoothed"]["patches"] = round_figures(patches, pooled) if rule.refit else None
    safe["run"] = public_record(findings["run"], rule) | BLANKED
    return safe | {"conclusion": conclude(safe)}


def _row(row: dict[str, Any], shown: bool, rule: Disclosure) -> dict[str, Any]:
    if not shown:
        return {name: value if name in _LABELS else None for name, value in row.items()} | {"status": HIDDEN}
    least = row["observed_low"] if row["observed"] is None else row["observed"]
    rounded = round_figures(row, _RATIOS)
    # A limit that rounded to 1 would change the verdict.
    rounded |= {name: float(f"{row[name]:.6g}") for name in ("sir_lower", "sir_upper") if rounded[name] == 1}
    return rounded | ({"unreliable": least < rule.unreliable_below} if rule.unreliable_below else {})


def _scan(scanned: Findings, areas: list[str] | None, is_allowed: bool) -> Findings:
    if scanned["cluster"] is None:
        return scanned
    if areas is None:
        return scanned | {"found": HIDDEN, "cluster": None}
    cluster, figures = scanned["cluster"] | {"areas": areas}, ["observed", "expected", "rr", "llr", "p_value"]
    if is_allowed:
        return scanned | {"cluster": round_figures(cluster, [*figures[1:], "share_of_study_area"])}
    return scanned | {"cluster": round_figures(cluster | dict.fromkeys(figures), ["share_of_study_area"])}
