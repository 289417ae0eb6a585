"""The smoothed parts of an investigation, fitted with or without the counts that a rule hides."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.api.private import Parts
from spatialsmr.clusters.investigation.evidence import Evidence
from spatialsmr.clusters.options import InvestigationOptions
from spatialsmr.clusters.posterior import pooled_risk, posterior_clusters
from spatialsmr.core.counts import COUNT_COLUMNS, MISSING
from spatialsmr.core.notices import Notice, read_notices, recording
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.engines.sampling import Sampling
from spatialsmr.neighbours.adjacency import Adjacency
from spatialsmr.prepare.route import Prepared

if TYPE_CHECKING:
    from spatialsmr.api.fit_result import Fit

FALSE_DISCOVERY_RATE = 0.05


class Smoothed(NamedTuple):
    """A fit, the findings from it, and its notices."""

    fit: Fit
    summary: dict[str, Any]
    notices: list[Notice]


@dataclass(frozen=True)
class Smoothing:
    """Expected counts are put on the reference of the ratios, so that the two can be compared.

    ``own`` has those of rates that leave the study area out. They depend on its cases, so under a rule the ``pooled``
    ones are scaled instead, by what is published: to what the study area ``expects``, or else to the map's ``cases``.
    ``expects`` is None where the expected counts stand as they are.
    """

    own: pd.DataFrame
    pooled: pd.DataFrame
    adjacency: Adjacency
    ids: list[str]
    expects: float | None
    cases: float
    patches: bool
    settings: dict[str, Any]

    @classmethod
    def of(cls, data: Prepared, evidence: Evidence, adjacency: Adjacency, options: InvestigationOptions) -> Self:
        settings = {name: getattr(options, name) for name in ("engine", "progress", "seed", "level")}
        expects = evidence.headline.comparison.expected if evidence.reference["kind"] == "rest" else None
        tables, cases = (data.by_area(evidence.ids), evidence.setting.data.table), evidence.setting.cases.observed.sum()
        settings["sampling"] = options.chosen_sampling()
        return cls(*tables, adjacency, evidence.ids, expects, float(cases), options.patches, settings)

    @classmethod
    def of_private(cls, parts: Parts, *, progress: bool) -> Self:
        plain, own = dict(parts["smoothing"]), parts["own_counts"]
        plain["settings"] |= {"sampling": Sampling(**plain["settings"]["sampling"]), "progress": progress}
        return cls(own, parts["pooled_counts"], Adjacency(own.index, parts["links"], plain.pop("neighbours")), **plain)

    def private_parts(self) -> Parts:
        plain = {name: getattr(self, name) for name in ("ids", "expects", "cases", "patches")}
        plain["settings"] = self.settings | {"sampling": asdict(replace(self.settings["sampling"], cores=None))}
        columns = [*COUNT_COLUMNS, "population"]
        tables = {"own_counts": self.own.filter(columns), "pooled_counts": self.pooled.filter(columns)}
        return tables | {"links": self.adjacency.edges, "smoothing": plain | {"neighbours": self.adjacency.record}}

    def with_every_count(self, areas: gpd.GeoDataFrame) -> Smoothed:
        from spatialsmr.api.fit import fit

        with recording() as record:
            table = _scaled(self.own, self.ids, self.expects)
            result = fit(areas, table, neighbours=self.adjacency, **self.settings)
            summary = self._summary(result)
        return Smoothed(result, summary | {"without_hidden_counts": False}, record.notices)

    def without(self, hidden: np.ndarray, rule: Disclosure, *, shows_study_area: bool) -> Smoothed:
        """The fit to every count is made only to be compared with, so it is made the quickest way."""
        from spatialsmr.api.fit import fit_spec
        from spatialsmr.api.refit import refit_protected
        from spatialsmr.engines.choice import FASTEST
        from spatialsmr.model.spec import specify

        ids, total = (self.ids, self.expects) if shows_study_area else (list(self.pooled.index), self.cases)
        table = _scaled(self.pooled, ids, None if self.expects is None else float(f"{total:.3g}"))
        settings = dict(self.settings)
        engine = settings.pop("engine")
        with recording(silent=True):
            full = fit_spec(specify(table, self.adjacency), None, engine=FASTEST, threshold=1.0, **settings)
        how = {"engine": FASTEST if engine == "auto" else engine, "sampling": settings["sampling"]}
        result = refit_protected(full, rule, hidden, progress=settings["progress"], **how)
        with recording(silent=True):
            summary = self._summary(result)
        return Smoothed(result, summary | {"without_hidden_counts": True}, read_notices(result.run))

    def _summary(self, fit: Fit) -> dict[str, Any]:
        from spatialsmr.api.study_patches import with_patches

        ids = [id for id in self.ids if self.own.loc[id, "status"] != MISSING]
        pooled = pooled_risk(fit, ids).drop(columns=["n_areas", "expected"]).iloc[0]
        clusters = posterior_clusters(fit, fdr=FALSE_DISCOVERY_RATE)
        flagged = {each for members in clusters["areas"] for each in members.split(";")}
        summary = {
            **pooled.to_dict(),
            "converged": fit.converged,
            "model": fit.run["model"],
            "false_discovery_rate": FALSE_DISCOVERY_RATE,
            "flagged_areas": [each for each in ids if each in flagged],
            "flagged_on_map": int(clusters["n_areas"].sum()),
        }
        if self.patches:
            summary["patches"] = with_patches(fit, ids, self.settings["sampling"], progress=self.settings["progress"])
        return summary


def _scaled(table: pd.DataFrame, ids: list[str], total: float | None) -> pd.DataFrame:
    """With expected counts that add up to ``total`` in these areas, if there is one."""
    if total is None:
        return table
    return table.assign(
        expected=table["expected"] * total / table["expected"].where(table["status"] != MISSING)[ids].sum()
    )
