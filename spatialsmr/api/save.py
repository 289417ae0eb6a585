"""Writing a fit to a folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandas.api.types import is_object_dtype

from spatialsmr.api.integrity import CHECKSUMS, checksums_of
from spatialsmr.core.notices import notify
from spatialsmr.core.outputs import (
    PathLike,
    atomic_folder,
    json_text,
    write_csv,
    write_geopackage,
    write_json,
    write_netcdf,
)

if TYPE_CHECKING:
    from spatialsmr.api.report import Run

# Written by check and read by publish.
VERDICTS = "checks/verdicts.csv"


def save_run(fit: Run, folder: PathLike, *, overwrite: bool, figures: bool) -> None:
    with atomic_folder(folder, "fit", overwrite=overwrite, inputs=fit.run["input_checksums"]) as staged:
        write_csv(fit.areas, staged / "areas.csv")
        write_geopackage(fit.to_geodataframe(), staged / "areas.gpkg")
        write_csv(fit.parameters, staged / "parameters.csv")
        for name, table in fit.extra_tables().items():
            write_csv(table, staged / f"{name}.csv")
        _write_counts(fit.spec.counts, staged / "counts.parquet")
        write_netcdf(fit.posterior, staged / "posterior.nc")
        checksums = checksums_of(staged, fit.run, fit.parameters, fit.areas, fit.geometry)
        write_json({**fit.run, CHECKSUMS: checksums}, staged / "run.json")
        if figures:
            from spatialsmr.api.report import write_report
            from spatialsmr.figures.standard import write_figures

            write_figures(fit, staged)
            write_report(fit, staged / "report.html")
    if (Path(folder) / VERDICTS).is_file() and not is_checked(Path(folder), fit.run):
        notify(f"{(Path(folder) / VERDICTS).parent} is of an earlier fit, and will not be published. Run check again.")


def is_checked(folder: Path, run: Mapping[str, Any]) -> bool:
    """Whether the verdicts in a run's folder are of this run, and not of one that it replaced."""
    try:
        checked = json.loads((folder / VERDICTS).with_name("checks.json").read_text(encoding="utf-8"))["fit"]
    except (OSError, ValueError, KeyError):
        return True
    return all(json_text(run[key]) == json_text(value) for key, value in checked.items() if key in run)


def _write_counts(counts: pd.DataFrame, path: Path) -> None:
    """Parquet keeps every number, category and piece of text exactly, so the model can be built again."""
    table = counts.rename(columns=str)
    table.attrs = {}
    for name in table.columns:
        if is_object_dtype(table[name]):  # may mix types, which Parquet cannot hold
            table[name] = table[name].map(str, na_action="ignore")
    path.write_bytes(table.to_parquet())
