"""The sums of cases that an investigation reports, each kept with the cells that it covers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.investigation.comparison import POWER, Comparison, OddsComparison
from spatialsmr.clusters.investigation.study_area import StudyArea
from spatialsmr.clusters.scan.search import Found
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.setting import Setting
from spatialsmr.clusters.tests.focused import Gradient, run_focused_tests
from spatialsmr.clusters.tests.raised_risk import raised_risk_test
from spatialsmr.core.errors import InputError
from spatialsmr.inputs.ages import parse_age_band
from spatialsmr.inputs.periods import ordered_periods
from spatialsmr.prepare.route import FinestCells, Prepared

_BAND_FACTORS = (1, 2, 4)


@dataclass(frozen=True)
class Sum:
    """One row of a table: its ``labels``, the ``cells`` that it adds, and their comparison."""

    labels: dict[str, Any]
    cells: np.ndarray
    reference: np.ndarray | None
    comparison: Comparison


@dataclass(frozen=True)
class Evidence:
    """``tables`` holds the sums under the names by which they are reported: ratio, strata, periods and so on.

    ``controls`` are by cell, in a study of cases and controls. ``cluster`` is the scan's strongest that takes in any of
    the study area.
    """

    setting: Setting
    study: StudyArea
    finest: FinestCells
    reference: dict[str, Any]
    tables: dict[str, list[Sum]]
    gradient: Gradient | None
    controls: np.ndarray | None = None
    cluster: Found | None = None

    @property
    def ids(self) -> list[str]:
        return sorted(set(self.setting.area_ids[self.study.inside]))

    @property
    def headline(self) -> Sum:
        return self.tables["ratio"][0]

    def with_scan(self, scan: ScanRecord) -> "Evidence":
        return replace(self, cluster=next((each for each in scan.found if self.study.inside[each.members].any()), None))

    def in_scan(self, scan: ScanRecord) -> dict[str, Any]:
        expected = self.setting.cases.by_area[1] * self.study.inside
        scanned: dict[str, Any] = {"found": "no", "cluster": None}
        if self.cluster is not None:
            cluster = scan.clusters.iloc[scan.found.index(self.cluster)]
            share = expected[self.cluster.members].sum() / expected.sum()
            if cluster["p_value"] <= SIGNIFICANT:
                scanned["found"] = "yes" if share >= 0.5 else "partly"
            scanned["cluster"] = {
                "areas": sorted(set(self.setting.area_ids[self.cluster.members])),
                **{name: float(cluster[name]) for name in ("observed", "expected", "rr", "llr", "p_value")},
                "share_of_study_area": float(share),
            }
        return scanned | {"significant_clusters": len(scan.significant())}

    def findings(self, level: float) -> dict[str, Any]:
        rows = {name: [each.labels | each.comparison.row(level) for each in sums] for name, sums in self.tables.items()}
        comparison = self.headline.comparison
        places = float(self.finest.expected.sum() / self.finest.expected[self.headline.cells].sum())
        p_value, (needed, detectable) = comparison.p_value(), comparison.detectable(level)
        return {
            "reference": self.reference,
            **rows,
            "ratio": rows["ratio"][0],
            "chance": {"places": places, "as_extreme": places * p_value, "p_any": 1 - (1 - p_value) ** places},
            "power": None
            if self.controls is not None
            else {
                "power": POWER,
                "cases_needed": float(needed),
                "sir": float(detectable),
                "excess_cases": float((detectable - 1) * comparison.expected),
            },
        }

    def raised_risk(self, replicates: int, seed: int) -> dict[str, float] | None:
        if self.controls is None or self.study.source is None:
            return None
        tested = raised_risk_test(self.study.source.distance, self.finest.low, self.controls, replicates, seed)
        # In full, these would confirm a guess at someone's address.
        return tested | {name: float(f"{tested[name]:.3g}") for name in ("alpha", "beta", "deviance")}

    def focused_tests(self, replicates: int, seed: int) -> pd.DataFrame | None:
        if self.gradient is None or self.controls is not None:
            return None
        return run_focused_tests(*self.setting.cases.by_area, self.gradient, replicates, seed)


def gather(data: Prepared, setting: Setting, study: StudyArea, against_rest: bool, bands: Any) -> Evidence:
    finest = data.cells(without=setting.cases.ids[study.inside].tolist())
    finest = finest._replace(area=setting.cases.ids.get_indexer(data.areas.index)[finest.area])
    inside = study.inside[finest.area]

    def add(labels: dict[str, Any], cells: np.ndarray, among: np.ndarray | bool = True) -> Sum:
        reference = among & ~cells if against_rest else None
        return Sum(labels, cells, reference, Comparison.of(finest, cells, reference))

    def split(column: str, levels: list[str]) -> list[Sum]:
        among = {level: (finest.labels[column] == level).to_numpy()[finest.label] for level in levels}
        chosen = {level: cells for level, cells in among.items() if (cells & inside).any()}
        return [add({"column": column, "label": level}, cells & inside, cells) for level, cells in chosen.items()]

    headline = add({"n_areas": int(study.inside.sum())}, inside)
    if not headline.comparison.expected > 0:
        raise InputError(
            "There are no cases outside the study area, so the rest of the map gives no rate to compare it with. "
            "Give external rates with --reference, or expected counts with --compare expected."
        )
    strata = [name for name in data.strata if name in finest.labels and name not in data.periods]
    periods = [name for name in data.periods if name in finest.labels]
    tables = {
        "ratio": [headline],
        "strata": [each for name in strata for each in split(name, _in_order(finest.labels[name]))],
        "periods": [each for name in periods for each in split(name, _in_order(finest.labels[name], time=True))],
        "boundaries": [
            add(
                {"label": label, "n_areas": int(mask.sum()), "asked": bool((mask == study.inside).all())},
                mask[finest.area],
            )
            for label, mask in study.boundaries.items()
        ],
    }
    gradient = _gradient(study, setting, bands)
    tables["bands"] = [] if gradient is None else _bands(gradient, finest, headline)
    reference = {
        "kind": "rest" if against_rest else "expected",
        "strata": data.strata,
        "computed": data.internal is not None,
    }
    return Evidence(setting, study, finest, reference, tables, gradient)


def gather_with_controls(setting: Setting, study: StudyArea, bands: Any) -> Evidence:
    """Each boundary and band is compared with everyone outside it."""
    assert setting.cases.people is not None
    cases, expected = setting.cases.by_area
    controls, places = setting.cases.people.sum(axis=1) - cases, np.arange(len(cases))
    finest = FinestCells(places, 0 * places, pd.DataFrame(index=[0]), cases, cases, expected)

    def add(labels: dict[str, Any], cells: np.ndarray) -> Sum:
        size = {"n_areas": int(cells.sum()) if setting.homes is None else None}
        return Sum(labels | size, cells, ~cells, OddsComparison.among(cases, controls, cells))

    headline, gradient = add({}, study.inside), _gradient(study, setting, bands)
    if not headline.comparison.expected > 0:
        raise InputError(
            "There is no control in the study area, or no case or no control outside it, so there are no odds to "
            "compare. Change --radius, which is in kilometres."
        )
    assert gradient is not None
    banded = {label: gradient.band == number for number, label in enumerate(gradient.labels)}
    tables = {
        "ratio": [headline],
        "strata": [],
        "periods": [],
        "boundaries": [
            add({"label": label, "asked": bool((cells == study.inside).all())}, cells)
            for label, cells in study.boundaries.items()
        ],
        "bands": [add({"label": label}, cells) for label, cells in banded.items() if cells.any()],
    }
    reference = {"kind": "controls", "strata": [], "computed": True}
    return Evidence(setting, study, finest, reference, tables, gradient, controls)


def _in_order(labels: pd.Series, time: bool = False) -> list[str]:
    levels = labels.unique().tolist()
    if time:
        try:
            return ordered_periods(levels)
        except InputError:  # a column that is only added up need not hold dates
            return sorted(levels)
    return sorted(levels, key=lambda level: (band.low if (band := parse_age_band(level)) else np.inf, level))


def _gradient(study: StudyArea, setting: Setting, limits: Any) -> Gradient | None:
    if study.source is None or study.radius is None or study.reach is None:
        return None
    limits = [study.radius * factor for factor in _BAND_FACTORS] if limits is None else limits
    banded = Gradient.by_distance(study.reach, study.source.exposure, setting.cases.by_area[1], limits)
    return replace(banded, remote=study.source.distance)


def _bands(gradient: Gradient, finest: FinestCells, headline: Sum) -> list[Sum]:
    """All bands share the study area's reference, so that their ratios can be compared."""
    scale, bands = headline.comparison.expected / finest.expected[headline.cells].sum(), []
    for number, label in enumerate(gradient.labels):
        if (cells := (gradient.band == number)[finest.area]).any():
            own = Comparison.of(finest, cells, None)
            same = np.array_equal(cells, headline.cells)
            comparison = headline.comparison if same else replace(own, expected=own.expected * scale)
            labels = {"label": label, "n_areas": int((gradient.band == number).sum())}
            bands.append(Sum(labels, cells, None, comparison))
    return bands
