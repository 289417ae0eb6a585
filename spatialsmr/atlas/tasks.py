"""One map on its way through an atlas: from its counts, by way of a job, to what is shown of it."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.atlas.jobs import Summary
from spatialsmr.atlas.planning import Map
from spatialsmr.atlas.processes import Failure
from spatialsmr.core.notices import Notice, notice_fields, read_notices
from spatialsmr.disclosure.across_maps import Concealed
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.shift import Shift
from spatialsmr.report.contents import Contents

CONVERGED, NOT_CONVERGED, BAD_INPUT, FAILED = "converged", "not converged", "bad input", "failed"


@dataclass
class Task:
    """``counts`` are the true ones. ``fit_is_public`` says that its model was given no hidden count."""

    map: Map
    seed: int
    counts: pd.DataFrame | None = None
    concealed: Concealed | None = None
    outcome: Summary | Failure | None = None
    reused: bool = False
    fit_is_public: bool = False
    data_notices: list[Notice] = field(default_factory=list)
    accounts: dict[str, Any] | None = None
    shift: Shift | None = None

    @property
    def hidden(self) -> np.ndarray | None:
        return None if self.concealed is None else self.concealed.hidden

    @property
    def failure(self) -> Failure | None:
        return self.outcome if isinstance(self.outcome, Failure) else None

    @property
    def notices(self) -> list[Notice]:
        sampled = read_notices(self.outcome.run) if isinstance(self.outcome, Summary) else []
        return list(dict.fromkeys([*self.data_notices, *(Notice(text, public=self.fit_is_public) for text in sampled)]))

    def contents(self, geometry: gpd.GeoSeries, rule: Disclosure | None, shared: list[Notice]) -> Contents | None:
        """Names and notices are those of this run, since a change in them refits nothing."""
        counts, fit = self.counts, self.outcome
        if counts is None or not isinstance(fit, Summary):
            return None
        # One map's cases left out could be taken from another's.
        accounts = {"accounts": None if rule else self.accounts}
        tables = {"parameters": fit.parameters} | ({"rate_ratios": fit.rate_ratios} if len(fit.rate_ratios) else {})
        return Contents.of(
            counts.filter(["name"]).join(fit.areas),
            counts,
            geometry=geometry,
            tables=tables if fit.patches is None else tables | {"patches": fit.patches},
            run=fit.run | accounts | notice_fields([*shared, *self.notices]),
            quantiles=fit.quantiles,
        ).under(rule, self.hidden)

    def row(self) -> dict[str, Any]:
        """Its row of maps.csv."""
        row = {"status": FAILED, "engine": "", "seed": self.seed, "reused": self.reused, "page": "", "error": ""}
        if self.hidden is not None:
            shift = self.shift or Shift(0.0, 0.0, 0, len(self.hidden))
            row |= {"hidden": int(self.hidden.sum()), "median_shift": shift.typical, "largest_shift": shift.largest}
            row["signals_changed"] = shift.signals_changed
        if isinstance(fit := self.outcome, Summary):
            status = CONVERGED if fit.run["converged"] else NOT_CONVERGED
            return row | {"status": status, "engine": fit.run["engine"], "page": self.map.page}
        return row | ({"status": BAD_INPUT if fit.bad_input else FAILED, "error": fit.message} if fit else {})

    def record(self) -> dict[str, Any]:
        """Its entry in log.json."""
        labels, fit = dict(zip(self.map.columns, self.map.labels, strict=True)), self.outcome
        details = fit.run if isinstance(fit, Summary) else {"traceback": fit and fit.details}
        return {"map": labels, **self.row(), **details, "accounts": self.accounts, **notice_fields(self.notices)}
