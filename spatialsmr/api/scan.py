"""Searching a whole map for clusters."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.options import ScanOptions
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.scan_wording import settings_in_words
from spatialsmr.clusters.scanning import run_scan, scan_setting
from spatialsmr.clusters.setting import Setting
from spatialsmr.clusters.signals import read_previous, track_signals
from spatialsmr.core.errors import InputError, counted
from spatialsmr.core.notices import Record, notice_fields, recording
from spatialsmr.core.options import keywords, public
from spatialsmr.core.outputs import PathLike
from spatialsmr.disclosure.rule import disclosure_rule


@dataclass(frozen=True, eq=False, repr=False)
class Scan(ScanRecord):
    """The result of ``scan``.

    Attributes
    ----------
    clusters
        One row for each cluster, by ``rank``: the contents of clusters.csv.
    areas
        The boundaries by id, with the rank of each area's ``cluster``; blank if it is in none.
    run
        What was run: the contents of run.json.
    signals
        For a prospective scan, the signals that are new, continuing or over: the contents of signals.csv.
    """

    @property
    def notices(self) -> list[str]:
        return list(self.run["notices"])

    @public
    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        suppress_below: int | None = None,
        disclosure: str | None = None,
    ) -> Path:
        """Write clusters.csv, clusters.gpkg, clusters.png, report.html and run.json, all or nothing, and return the
        folder.

        ``overwrite`` replaces an earlier scan. ``suppress_below`` and ``disclosure`` hide small counts, as in
        ``publish``. Without them the folder is not for release, and can be given to ``publish`` with other results.
        """
        from spatialsmr.api.release_scan import ScanResult
        from spatialsmr.api.releasing import save_alone

        save_alone(ScanResult(self), folder, "scan", disclosure_rule(suppress_below, disclosure), overwrite=overwrite)
        return Path(folder)

    def __repr__(self) -> str:
        significant = len(self.significant())
        heading = (
            f"Scan of {counted(len(self.areas), 'area')}: {counted(significant, 'cluster')} with p ≤ {SIGNIFICANT}"
        )
        heading += "".join(f"\n{name}: {text}" for name, text in settings_in_words(self.run).items())
        return heading + ("" if self.clusters.empty else f"\n{self.clusters.drop(columns='areas').head(10)}")


@keywords(ScanOptions)
def scan(areas: Any, counts: Any = None, *, options: ScanOptions) -> Scan:
    """Search the map for clusters with Kulldorff's (1997) scan statistic.

    In the Poisson model, a window with c of the map's C cases, where e are expected, scores c log(c / e) + (C - c)
    log((C - c) / (C - e)). Its p-value is its rank among the best windows of maps simulated under the null model, so
    it allows for the search. If the counts have periods, a window is a set of areas over a run of periods (Kulldorff
    et al. 1998). The Bernoulli model compares cases with controls, and the permutation model (Kulldorff et al. 2005)
    takes its expected counts from the cases of each place and each period.

    Parameters
    ----------
    areas, counts
        Boundaries and counts, as tables or files, as for ``fit``. Or ``areas`` is a SaTScan parameter file (.prm),
        which is run by SaTScan's rules.

    Returns
    -------
    A Scan, with the table ``clusters``, each area's cluster in ``areas``, and ``save``.

    Examples
    --------
    >>> import spatialsmr as ss
    >>> areas = ss.read_areas(ss.example_path("north_carolina.gpkg"))
    >>> bool(ss.scan(areas, max_share=0.1, seed=1).clusters.loc[1, "p_value"] < 0.01)
    True
    """
    with recording() as record:
        return scan_with_setting(areas, counts, options, record)[0]


def scan_with_setting(areas: Any, counts: Any, options: ScanOptions, record: Record) -> tuple[Scan, Setting]:
    previous = None if options.previous is None else read_previous(options.previous)
    named: dict[str, Any] = {}
    if is_parameter_file(areas):
        from spatialsmr.clusters.satscan_files import satscan_setting

        if counts is not None:
            raise InputError(f"{Path(areas).name} names its own files, so --counts cannot go with it.")
        (setting, options), named = satscan_setting(Path(areas), options), {"parameter_file": Path(areas).name}
    else:
        setting = scan_setting(areas, counts, options)
    result = Scan(**vars(run_scan(setting, options, record)))
    if options.prospective:
        signals, issued = track_signals(result, previous)
        result, named = replace(result, signals=signals), named | issued
    result.run.update(named, **notice_fields(record.notices))
    return result, setting


def is_parameter_file(areas: Any) -> bool:
    return isinstance(areas, str | Path) and Path(areas).suffix.lower() == ".prm"
