"""Answering a community's question: are there too many cases here?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialsmr._version import __version__
from spatialsmr.api.release_investigation import InvestigationResult
from spatialsmr.api.releasing import save_alone
from spatialsmr.api.scan import Scan
from spatialsmr.api.study_smoothing import Smoothing
from spatialsmr.clusters.investigation.conclusion import as_text, conclude, word_question
from spatialsmr.clusters.investigation.evidence import gather, gather_with_controls
from spatialsmr.clusters.investigation.study_area import StudyArea, named_areas, round_source
from spatialsmr.clusters.options import InvestigationOptions, ScanOptions
from spatialsmr.clusters.posterior import known_ids
from spatialsmr.clusters.scanning import FORMAT_VERSION, run_scan
from spatialsmr.clusters.setting import Setting, set_up
from spatialsmr.clusters.single_cases import single_cases, with_controls
from spatialsmr.clusters.sources import PURPOSE, Source, place_source
from spatialsmr.clusters.tests.clustering import run_global_tests
from spatialsmr.core.computing import choose_seed
from spatialsmr.core.counts import MISSING, CountTable
from spatialsmr.core.errors import InputError
from spatialsmr.core.notices import recording
from spatialsmr.core.options import keywords, public
from spatialsmr.core.outputs import PathLike, require_free
from spatialsmr.disclosure.redaction import tally_of
from spatialsmr.disclosure.rule import disclosure_rule
from spatialsmr.prepare.route import Prepared, prepare
from spatialsmr.prepare.spec import DataSpec

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from spatialsmr.api.fit_result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Investigation:
    """The result of ``investigate``. Print it for the conclusion.

    Attributes
    ----------
    findings
        Every figure in the report: the contents of investigation.json.
    scan
        The scan of the whole map.
    fit
        The smoothed map, or None if it was not asked for.
    """

    findings: dict[str, Any]
    scan: Scan
    fit: Fit | None
    _result: InvestigationResult

    @public
    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        suppress_below: int | None = None,
        disclosure: str | None = None,
        refit: bool | None = None,
    ) -> Path:
        """Write report.html and investigation.json, all or nothing, and return the folder.

        ``overwrite`` replaces an earlier investigation. ``suppress_below`` and ``disclosure`` hide small counts, as in
        ``publish``; the smoothed risks are then fitted again without those counts, unless ``refit`` is False.
        Without them the folder is not for release, and can be given to ``publish`` with other results.
        """
        require_free(folder, "investigate", overwrite=overwrite)
        rule = disclosure_rule(suppress_below, disclosure, refit=refit)
        save_alone(self._result, folder, "investigate", rule, overwrite=overwrite)
        return Path(folder)

    def __repr__(self) -> str:
        return as_text(self.findings)


@keywords(InvestigationOptions)
def investigate(areas: Any, counts: Any = None, *, options: InvestigationOptions) -> Investigation:
    """Ask whether named areas, or those round a source, have more cases than expected, and how firm the answer is.

    A source's study area is the areas whose centre is within ``radius``, and any that holds a point source. Its bands
    end at 1, 2 and 4 radii by default. Ready-made expected counts are taken to rest on internal rates if their total is
    within 1% of the observed total. With ``strata`` or periods, the answer is also given for each.

    With ``controls``, cases are compared with controls round a source, by odds ratios and the test of Diggle and
    Rowlingson (1994). Nothing is smoothed then.

    Parameters
    ----------
    areas, counts
        Boundaries and counts, as tables or files, as for ``fit``.

    Returns
    -------
    An Investigation, with every figure in ``findings``, and ``save`` for the report.

    Examples
    --------
    >>> import spatialsmr as ss
    >>> areas = ss.read_areas(ss.example_path("north_carolina.gpkg"))
    >>> ss.investigate(areas, area="37007", smooth=False, seed=1).findings["conclusion"]["verdict"]
    'higher'
    """
    result, fit = gather_findings(areas, counts, options), None
    scan = Scan(**vars(result.scan))
    if result.smoothing is not None:
        found = result.smoothing.with_every_count(scan.areas[["geometry"]])
        result, fit = result.smoothed(found), found.fit
    return Investigation(result.findings, scan, fit, result)


def gather_findings(areas: Any, counts: Any, options: InvestigationOptions) -> InvestigationResult:
    """Everything but the smoothed risk."""
    options = replace(options, seed=(seed := choose_seed(options.seed)))
    with recording(options.source) as record:
        data = prepare(areas, counts, DataSpec.of(options), controls=options.controls)
        # Tests of constant risk use rates from the whole map; only the ratios leave the study area out.
        pooled = replace(data, counts=CountTable(data.by_area()), study=None, calendar=None)
        purpose = None if options.source is None else PURPOSE
        if options.controls:
            setting = with_controls(single_cases(pooled, options, "bernoulli", purpose))
            study, smoothing, tested = _study_area(_locate(options, setting), options, setting, None), None, None
            evidence = gather_with_controls(setting, study, options.bands)
        else:
            setting = set_up(pooled, options, purpose=purpose)
            place, adjacency = _locate(options, setting), setting.adjacency(options, for_model=options.smooth)
            study = _study_area(place, options, setting, links := setting.links(adjacency))
            evidence = gather(data, setting, study, _against_rest(options.compare, data, setting), options.bands)
            smoothing = Smoothing.of(data, evidence, adjacency, options) if options.smooth else None
            tested = run_global_tests(setting, links, options.replicates, seed)
        scan = run_scan(setting, ScanOptions.of(options, threads=options.chosen_sampling().cores), record)
        evidence = evidence.with_scan(scan)
        findings = {
            "format_version": FORMAT_VERSION,
            "question": word_question(options.place, options.outcome, evidence),
            "level": options.level,
            **evidence.findings(options.level),
            "scan": evidence.in_scan(scan),
            "smoothed": None,
            "focused_tests": _records(evidence.focused_tests(options.replicates, seed)),
            "global_tests": _records(tested),
            "raised_risk": evidence.raised_risk(options.replicates, seed),
            "run": {
                **{name: scan.run[name] for name in ("seed", "replicates", "max_share", "input_checksums", "accounts")},
                "neighbours": None if options.controls else adjacency.record,
                "versions": {"spatialsmr": __version__},
            },
            "notices": record.notices,
        }
    findings["conclusion"] = conclude(findings)
    cluster = None if evidence.cluster is None else scan.found.index(evidence.cluster) + 1
    source = None if study.source is None else study.source.shape
    return InvestigationResult(findings, scan, tally_of(evidence), cluster, source, smoothing)


def _locate(options: InvestigationOptions, setting: Setting) -> np.ndarray | Source:
    """Which areas were named, or where the source lies."""
    if options.source is not None:
        return place_source(options.source, setting.places, options.source_crs)
    ids = setting.cases.ids
    return ids.isin(known_ids([each for text in options.area for each in _split_ids(text, ids)], ids, "the map"))


def _split_ids(text: Any, ids: pd.Index) -> list[Any]:
    """Ids may hold commas themselves. Semicolons are how clusters.csv joins them."""
    if not isinstance(text, str) or text in ids:
        return [text]
    return [part.strip() for part in text.split(";" if ";" in text else ",") if part.strip()]


def _study_area(
    place: np.ndarray | Source, options: InvestigationOptions, setting: Setting, links: csr_array | None
) -> StudyArea:
    has_data = np.asarray(setting.cases.expected.any(axis=1))
    if isinstance(place, Source):
        study = round_source(place, options.radius, has_data, points=setting.are_people)
    else:
        study = named_areas(place, setting.places, links, has_data)
    if not has_data[study.inside].any():
        raise InputError("The study area has no count, or expects no case. Add areas with data, or raise --radius.")
    if not has_data[~study.inside].any():
        raise InputError(
            "The study area covers the whole map, which leaves nothing to compare it with. Name fewer areas or lower "
            "--radius, which is in kilometres; for one total against its expected count, use smr."
        )
    return study


def _against_rest(compare: str, data: Prepared, setting: Setting) -> bool:
    if compare != "auto":
        return compare == "rest"
    if data.internal is not None:
        return data.internal
    given = setting.data.table["expected"][setting.data.table["status"] != MISSING].sum()
    return bool(abs(given / setting.cases.observed.sum() - 1) < 0.01)


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if table is None else table.reset_index().to_dict("records")
