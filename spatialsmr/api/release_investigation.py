"""An investigation as part of a release."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import geopandas as gpd
import pandas as pd

from spatialsmr.api.private import Parts, scan_from, scan_parts, tally_from, tally_parts
from spatialsmr.api.study_smoothing import Smoothed, Smoothing
from spatialsmr.clusters.investigation.conclusion import Findings, conclude
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.core.notices import notice_fields, notify, read_notices
from spatialsmr.disclosure.redaction import CLUSTER, STUDY_AREA, allowed_sums, redact
from spatialsmr.disclosure.release import Map, Ruling
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.scans import show_scan
from spatialsmr.disclosure.tally import Tally


class WrittenInvestigation(NamedTuple):
    findings: Findings
    converged: bool

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self.findings["ratio"]])

    @property
    def methods(self) -> str:
        return f"The methods of the investigation end its report. {self.findings.get('disclosure', '')}".strip()


@dataclass(frozen=True)
class InvestigationResult:
    """``sums`` has every sum of the ``findings``. ``cluster`` is the rank of the scan's cluster that they describe.

    Once it is smoothed, the risks are the column ``rr_mean`` of the scan's areas.
    """

    findings: Findings
    scan: ScanRecord
    sums: Tally
    cluster: int | None
    source: gpd.GeoSeries | None
    smoothing: Smoothing | None

    @classmethod
    def of_private(cls, parts: Parts, *, progress: bool) -> Self:
        findings, source = parts["findings"] | {"notices": read_notices(parts["notices"])}, parts["source"]
        for name in ("global_tests", "focused_tests"):  # JSON has no NaN
            findings[name] = (
                pd.DataFrame(findings[name]).astype({"p_value": float}).to_dict("records") if findings[name] else []
            )
        smoothing = Smoothing.of_private(parts, progress=progress) if "smoothing" in parts else None
        place = None if source is None else source.geometry
        return cls(findings, scan_from(parts), tally_from(parts), parts["cluster"], place, smoothing)

    def private_parts(self) -> Parts:
        own = {"findings": self.findings, "notices": notice_fields(self.findings["notices"]), "cluster": self.cluster}
        own["source"] = None if self.source is None else gpd.GeoDataFrame(geometry=self.source)
        smoothing = {} if self.smoothing is None else self.smoothing.private_parts()
        return own | scan_parts(self.scan) | tally_parts(self.sums) | smoothing

    @property
    def ids(self) -> pd.Index:
        return self.scan.areas.index

    @property
    def inputs(self) -> dict[str, str]:
        return self.findings["run"]["input_checksums"]

    @property
    def map(self) -> Map | None:
        """What its model sees. Also hidden from that is whatever the study area's total would give back."""
        if self.smoothing is None:
            return None
        table = self.smoothing.pooled
        return Map(table, table, groups=[table.index.isin(self.smoothing.ids)])

    def tally(self, rule: Disclosure, barred: set[str]) -> Tally:
        return self.sums.only(self._allowed(rule, barred))

    def smoothed(self, found: Smoothed) -> Self:
        notices = list(dict.fromkeys([*self.findings["notices"], *found.notices]))
        findings = self.findings | {"smoothed": found.summary, "notices": notices}
        scan = replace(self.scan, areas=self.scan.areas.assign(rr_mean=found.fit.areas["rr_mean"]))
        return replace(self, findings=findings | {"conclusion": conclude(findings)}, scan=scan)

    def with_risks(self) -> Self:
        """Smoothed with every count, if it is to be and is not yet."""
        if self.smoothing is None or self.findings["smoothed"] is not None:
            return self
        return self.smoothed(self.smoothing.with_every_count(self.scan.areas[["geometry"]]))

    def write(self, folder: Path, rule: Disclosure | None, ruling: Ruling) -> WrittenInvestigation:
        from spatialsmr.report.investigation import write_investigation

        allowed = set() if rule is None else self._allowed(rule, ruling.barred)
        result = self._with_safe_risks(rule, ruling, shows_study_area=STUDY_AREA in allowed)
        findings, scan = result.findings, result.scan
        converged = findings["smoothed"] is None or findings["smoothed"]["converged"]
        if rule is not None:
            shown = show_scan(scan, rule)
            findings = redact(findings, allowed, result._cluster_areas(shown.record, shown.withheld), rule)
            scan = shown.record
            result._tell_of_withheld(allowed)
        write_investigation(findings, scan, self.source, folder, converged=converged)
        return WrittenInvestigation(findings, converged)

    def _allowed(self, rule: Disclosure, barred: set[str]) -> set[str]:
        is_withheld = self.cluster is None or self.cluster in show_scan(self.scan, rule).withheld.index
        return allowed_sums(self.findings, self.sums, rule, barred | ({CLUSTER} if is_withheld else set()))

    def _with_safe_risks(self, rule: Disclosure | None, ruling: Ruling, *, shows_study_area: bool) -> Self:
        """With a fit that may be published under the rule, if it is to have one."""
        if self.smoothing is None:
            return self
        if rule is not None and ruling.hidden is not None and ruling.hidden.cells.any():
            if rule.refit:
                return self.smoothed(
                    self.smoothing.without(ruling.hidden.cells, rule, shows_study_area=shows_study_area)
                )
            notify(rule.warning_without_refit, weighty=True)
        return self.with_risks()

    def _cluster_areas(self, shown: ScanRecord, withheld: pd.DataFrame) -> list[str] | None:
        if self.cluster is None or self.cluster in withheld.index:
            return None
        areas = shown.clusters.loc[self.cluster - (withheld.index < self.cluster).sum(), "areas"]
        return sorted(filter(None, areas.split(";")))

    def _tell_of_withheld(self, allowed: set[str]) -> None:
        names = {each.name for each in self.sums.sums}
        notify(f"Hidden: {len(names - allowed):,} of the investigation's {len(names):,} sums.")
        if STUDY_AREA not in allowed and self.findings["conclusion"]["verdict"] == "higher":
            notify(
                "WITHHELD: the study area has more cases than expected. Readers will not see that, since it could "
                "give a small count away. The investigation without a rule shows it, for your own use.",
                weighty=True,
            )
