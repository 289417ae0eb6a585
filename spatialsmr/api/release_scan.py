"""A scan as part of a release."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from spatialsmr.api.private import Parts, scan_from, scan_parts
from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.scan_wording import settings_in_words
from spatialsmr.core.errors import counted, list_some
from spatialsmr.core.notices import notify
from spatialsmr.disclosure.release import Ruling
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.scans import protect_tests, show_scan, tally_of
from spatialsmr.disclosure.tally import Tally


class WrittenScan(NamedTuple):
    """``withheld_signals`` counts the clusters that were withheld although they are significant."""

    record: ScanRecord
    tables: dict[str, pd.DataFrame]
    withheld_signals: int
    converged: bool = True

    @property
    def table(self) -> pd.DataFrame:
        return self.record.clusters

    @property
    def methods(self) -> str:
        settings = (f"{name}: {text}." for name, text in settings_in_words(self.record.run).items())
        return " ".join([*settings, self.record.run.get("disclosure", "")]).strip()


@dataclass(frozen=True)
class ScanResult:
    """``tables`` are those of the global tests, by the stems of their files."""

    scan: ScanRecord
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    map = None

    @classmethod
    def of_private(cls, parts: Parts) -> Self:
        tests = parts["global_tests"]
        return cls(scan_from(parts), {} if tests is None else {"global_tests": tests})

    def private_parts(self) -> Parts:
        return scan_parts(self.scan) | {"global_tests": self.tables.get("global_tests")}

    @property
    def ids(self) -> pd.Index:
        return self.scan.areas.index

    @property
    def inputs(self) -> dict[str, str]:
        return self.scan.run["input_checksums"]

    def tally(self, rule: Disclosure, barred: set[str]) -> Tally:
        return tally_of(self.scan, show_scan(self.scan, rule, barred).sums)

    def write(self, folder: Path, rule: Disclosure | None, ruling: Ruling) -> WrittenScan:
        from spatialsmr.report.scan import write_scan

        shown, tables = show_scan(self.scan, rule, ruling.barred), self.tables
        if rule is not None:
            tables = {name: protect_tests(table) for name, table in tables.items() if name == "global_tests"}
        write_scan(shown, folder, tables)
        return WrittenScan(shown.record, tables, _tell_of_withheld(self.scan, shown.withheld))


def _tell_of_withheld(scan: ScanRecord, withheld: pd.DataFrame) -> int:
    noun, level = ("signal", scan.run["signal_level"]) if scan.run["prospective"] else ("cluster", SIGNIFICANT)
    signals, places = withheld[withheld["p_value"] <= level], scan.place_names()
    if len(signals):
        described = (
            f"{counted(row['observed'], 'case')} against {row['expected']:.3g} expected"
            + (f" round {places[rank]}" if places[rank] else "")
            + (f" from {row['start']} to {row['end']}" if "start" in row else "")
            for rank, row in signals.iterrows()
        )
        notify(
            f"WITHHELD: {counted(len(signals), noun)} with p <= {level:g} ({list_some(described, 3)}). Readers will "
            "not see it, since it could give a small count away. The scan without a rule shows it, for your own use.",
            weighty=True,
        )
    return len(signals)
