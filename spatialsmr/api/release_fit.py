"""A fit as part of a release: its tables, figures and report, redrawn under the rule."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.api.fit_result import Fit
from spatialsmr.api.publish_options import PublishOptions
from spatialsmr.api.refit import refit_protected
from spatialsmr.api.report import contents_of
from spatialsmr.core.counts import AGE
from spatialsmr.core.errors import list_some
from spatialsmr.core.notices import notify, read_notices
from spatialsmr.core.outputs import write_csv, write_geopackage, write_json
from spatialsmr.disclosure.masking import few_expected, mask_rows, without_rates
from spatialsmr.disclosure.release import Hidden, Map, Ruling
from spatialsmr.disclosure.rule import Disclosure, layer_codes
from spatialsmr.engines import derived
from spatialsmr.engines.by_age import AgeTable
from spatialsmr.figures.standard import standard_figures
from spatialsmr.figures.style import save_figure
from spatialsmr.report.contents import Contents
from spatialsmr.report.run_report import methods_of, report_html


class WrittenFit(NamedTuple):
    table: pd.DataFrame
    methods: str
    converged: bool


@dataclass(frozen=True)
class FitResult:
    """``checks`` are the verdicts of check, if it has been run."""

    fit: Fit
    checks: pd.DataFrame | None
    options: PublishOptions

    @property
    def ids(self) -> pd.Index:
        return self.fit.adjacency.ids

    @property
    def map(self) -> Map:
        return Map(self.fit.spec.counts, self.fit.counts, None if self._regions is None else self._regions[0])

    def tally(self, rule: Disclosure, barred: set[str]) -> None:
        return None

    def write(self, folder: Path, rule: Disclosure | None, ruling: Ruling) -> WrittenFit:
        contents = self._contents(rule, ruling.hidden)
        if not contents.run["converged"]:
            notify("The fit has not converged. Its report and figures say so; do not release them.", weighty=True)
        _write_tables(contents, folder)
        _write_figures(contents, folder, self.options)
        (folder / "report.html").write_text(report_html(contents, self.options), encoding="utf-8", newline="\n")
        return WrittenFit(contents.areas, methods_of(contents), bool(contents.run["converged"]))

    @cached_property
    def _regions(self) -> tuple[np.ndarray, pd.Index] | None:
        return None if self.options.region is None else derived.region_rows(self.fit, self.options.region)

    def _contents(self, rule: Disclosure | None, hidden: Hidden | None) -> Contents:
        fit = shown = self.fit
        if rule is not None and hidden is not None:
            shown = refit_protected(fit, rule, hidden.cells, progress=self.options.progress)
            _tell_what_readers_miss(fit, None if shown is fit else self.checks)
        contents = contents_of(shown, self.checks if shown is fit else None)
        areas, tables = _without_rare_ages(contents.areas.join(shown.ranks()), fit, rule), dict(contents.tables)
        if self._regions is not None and self.options.region is not None:
            code, index = self._regions
            areas.insert(int("name" in areas), "region", index.get_level_values("region")[code])
            regions = _without_rare_ages(shown.roll_up(self.options.region), fit, rule)
            tables["regions"] = mask_rows(regions, None if hidden is None else hidden.regions, rule)
        if "ages" in tables:
            tables["ages"] = mask_rows(tables["ages"], None if hidden is None else hidden.cells, rule)
        return replace(contents, areas=areas, tables=tables).under(rule, None if hidden is None else hidden.areas)


def _without_rare_ages(table: pd.DataFrame, fit: Fit, rule: Disclosure | None) -> pd.DataFrame:
    """A standardised rate is of a range of ages, which may have few cases on the whole map although all ages do not."""
    if rule is None or AGE not in fit.spec.axes:
        return table
    cells = fit.spec.counts[["expected"]]
    in_range = fit.spec.axes[AGE][AgeTable(fit.spec.counts).weights(fit.run["measures"]["age_range"]) > 0]
    within = cells[cells.index.isin(in_range, level=AGE)].groupby(level=fit.counts.index.names, sort=False).sum()
    return without_rates(table, few_expected(within, rule)[layer_codes(table)], "dsr")


def _tell_what_readers_miss(fit: Fit, dropped: pd.DataFrame | None) -> None:
    for notice in read_notices(fit.run):
        if notice.weighty and not notice.public:
            notify(f"Readers will not see this notice of the run: {notice}")
    if dropped is not None:
        problems = dropped.index[dropped["status"] == "problem"]
        found = f" They found a problem ({list_some(problems)})." if len(problems) else ""
        notify(f"The verdicts of check are of the first fit, so they are left out.{found}", weighty=bool(found))


def _write_tables(contents: Contents, folder: Path) -> None:
    tables = {"areas": contents.areas, **contents.tables, "verdicts": contents.checks}
    for name, table in tables.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")
    shapes = contents.geometry.loc[contents.areas.index.get_level_values("id")].array
    write_geopackage(gpd.GeoDataFrame(contents.areas, geometry=shapes), folder / "areas.gpkg")
    write_json(contents.run, folder / "run.json")


def _write_figures(contents: Contents, folder: Path, options: PublishOptions) -> None:
    if options.boundaries is None and "region" in contents.areas:
        options = replace(options, boundaries="region")
    for name, figure in standard_figures(contents.estimates, contents.tables, options) if options.formats else ():
        for kind in dict.fromkeys(options.formats):
            save_figure(figure, folder / f"{name}.{kind}")
