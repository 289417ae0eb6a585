"""Publishing saved results: everything that is released together, redrawn under one disclosure rule."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from spatialsmr.api.fit_result import Fit
from spatialsmr.api.investigate import Investigation
from spatialsmr.api.load import load
from spatialsmr.api.private import PRIVATE_FILE, read_private
from spatialsmr.api.publish_options import PublishOptions
from spatialsmr.api.release_fit import FitResult
from spatialsmr.api.release_investigation import InvestigationResult
from spatialsmr.api.release_scan import ScanResult
from spatialsmr.api.releasing import Releasable, Written
from spatialsmr.api.report import checked_verdicts
from spatialsmr.api.save import VERDICTS, is_checked
from spatialsmr.api.scan import Scan
from spatialsmr.core.errors import InputError, list_some
from spatialsmr.core.notices import notify, recording
from spatialsmr.core.outputs import PathLike, atomic_folder, require_free, unguard_text
from spatialsmr.core.ownership import FOLDERS
from spatialsmr.core.scratch import recover
from spatialsmr.disclosure.options import SmoothedDisclosureOptions
from spatialsmr.disclosure.release import Ruling, protect_release
from spatialsmr.disclosure.rule import disclosure_rule
from spatialsmr.figures.options import map_keywords

Run = Fit | Scan | Investigation | PathLike
_METHODS = FOLDERS["publish"].marker


@map_keywords(PublishOptions)
def publish(run: Run | Sequence[Run] | Mapping[str, Run], out: PathLike, *, options: PublishOptions) -> Any:
    """Write results for release, with nothing from which a hidden count could be worked out.

    Give everything that is to be released together in one call: a count that one result hides can follow from the sums
    that another shows.

    Parameters
    ----------
    run
        A fit, a scan or an investigation, or the folder of one that was saved without a rule. Or several of the same
        areas, as a list or by name; each then gets a folder of its own in ``out``.
    out
        The folder to write. docs/publishing.md says what is in it, and what a rule does not protect.

    Returns
    -------
    The table of areas, as it was published; for a scan that of its clusters, and for an investigation the study area's
    row. For several, those tables by the names of their folders. Of the map options, ``title``, ``source``, ``breaks``
    and ``insets`` reach a fit's report too.
    """
    with recording() as record:
        written = write_release(run, Path(out), options)
        tables = {name: record.attach(each.table) for name, each in written.items()}
    return tables if isinstance(run, Mapping | list | tuple) else next(iter(tables.values()))


def write_release(runs: Any, out: Path, options: PublishOptions) -> dict[str, Written]:
    rule = disclosure_rule(**vars(SmoothedDisclosureOptions.of(options)), hide_smoothed=options.hide_smoothed)
    _require_no_run_in(out)
    require_free(out, "publish", overwrite=options.overwrite)
    results = {name: _opened(each, options) for name, each in _named(runs).items()}
    if options.checks is not None and len(results) > 1:
        raise InputError("checks are the verdicts on one fit. With several runs, each has those saved in its folder.")
    if rule is None:
        notify("No disclosure rule was given, so every count is published. See --suppress-below.", weighty=True)
        rulings = [Ruling() for _ in results]
    else:
        _require_same_areas(results)
        rulings = protect_release(list(results.values()), rule)

    written = {}
    with atomic_folder(out, "publish", overwrite=options.overwrite) as staged:
        for (name, result), ruling in zip(results.items(), rulings, strict=True):
            folder = staged / name if len(results) > 1 else staged
            folder.mkdir(exist_ok=True)
            with recording(silent=len(results) > 1) as own:
                written[name] = result.write(folder, rule, ruling)
            for notice in own.notices if own.silent else ():
                notify(f"{name}: {notice}", weighty=notice.weighty)
            (folder / _METHODS).write_text(written[name].methods + "\n", encoding="utf-8")
        if len(results) > 1:
            paragraphs = [f"{name}: {each.methods}\n" for name, each in written.items()]
            (staged / _METHODS).write_text("\n".join(paragraphs), encoding="utf-8")
    return written


def _named(runs: Any) -> dict[str, Run]:
    """A folder has its own name, and a result that of its kind."""
    if isinstance(runs, Mapping):
        pairs = [(str(name), each) for name, each in runs.items()]
    else:
        pairs = [(_name_of(each), each) for each in (runs if isinstance(runs, list | tuple) else [runs])]
    names = [name.casefold() for name, _ in pairs]
    if not pairs:
        raise InputError("There is nothing to publish. Give at least one run.")
    unusable = ("", ".", "..", _METHODS)
    faulty = [name for name in names if names.count(name) > 1 or name in unusable or Path(name).name != name]
    if faulty and len(pairs) > 1:
        raise InputError(
            f'Each run needs a name of its own for its folder, and "{faulty[0]}" will not do. Rename a folder, or in '
            "Python give the runs as a dictionary by name."
        )
    return dict(pairs)


def _name_of(run: Run) -> str:
    return type(run).__name__.lower() if isinstance(run, Fit | Scan | Investigation) else Path(run).resolve().name


def _opened(run: Run, options: PublishOptions) -> Releasable:
    if isinstance(run, Scan):
        return ScanResult(run)
    if isinstance(run, Investigation):
        return run._result
    checks = None if options.checks is None else checked_verdicts(options.checks)
    if isinstance(run, Fit):
        return FitResult(run, checks, options)
    recover(folder := Path(run))
    if (folder / PRIVATE_FILE).is_file():
        parts = read_private(folder)
        if parts["kind"] == "scan":
            return ScanResult.of_private(parts)
        return InvestigationResult.of_private(parts, progress=options.progress)
    for kind in ("scan", "investigate"):
        if (folder / FOLDERS[kind].marker).is_file():
            raise InputError(
                f"{folder} has no {PRIVATE_FILE}, so its counts are not known: it was saved under a rule, or by an "
                f"earlier version. Run {kind} again without a rule, and publish that folder."
            )
    fit = load(folder)
    return FitResult(fit, _saved_verdicts(folder, fit) if checks is None else checks, options)


def _require_same_areas(results: Mapping[str, Releasable]) -> None:
    (first, result), *others = results.items()
    for name, other in others:
        if len(odd := result.ids.symmetric_difference(other.ids)):
            raise InputError(
                f"{first} and {name} are of different areas ({list_some(odd, 4)} in only one), so one cannot be "
                "protected against the other. Run both on the same boundaries. If they share no cases, publish each "
                "by itself."
            )


def _require_no_run_in(out: Path) -> None:
    private = (path for name in (FOLDERS["fit"].marker, PRIVATE_FILE) for path in out.rglob(name))
    if out.is_dir() and (found := next(private, None)):
        raise InputError(
            f"{found.parent} holds a saved run, with all its counts, so {out} cannot be the folder to publish. "
            "Choose another --out."
        )


def _saved_verdicts(folder: Path, fit: Fit) -> pd.DataFrame | None:
    path = folder / VERDICTS
    if not (path.is_file() and is_checked(folder, fit.run)):
        return None
    try:
        table = pd.read_csv(path, index_col=0, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Run check again, or delete it.") from error
    return checked_verdicts(table.map(unguard_text))
