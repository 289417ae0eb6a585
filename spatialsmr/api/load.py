"""Opening a saved run."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialsmr.api.fit_result import FORMAT_VERSION, Fit
from spatialsmr.api.integrity import (
    AREAS,
    CHECKSUMS,
    COUNTS,
    PARAMETERS,
    POSTERIOR,
    RECORD,
    damaged,
    record_checksum,
    require_checksum,
    table_checksum,
)
from spatialsmr.checks.draws import Posterior
from spatialsmr.core.counts import AGE, AREA, CAUSE
from spatialsmr.core.errors import InputError, list_some
from spatialsmr.core.options import public
from spatialsmr.core.outputs import PathLike, unguard_text
from spatialsmr.core.scratch import recover
from spatialsmr.engines.summaries import named_draws, scalar_draws
from spatialsmr.inputs.formats.gis import gdal_location
from spatialsmr.model.catalogue import Choice
from spatialsmr.model.spec import OPTION_NAMES, specify
from spatialsmr.neighbours.adjacency import Adjacency

Content = TypeVar("Content")
# What every run's record has.
_KEYS = (
    *("converged", "model", "covariates", "categorical", "priors", "neighbours", "seed", "level", "threshold"),
    *("sampling", "diagnostics", "versions", "input_checksums", "notices"),
)


@public
def load(folder: PathLike) -> Fit:
    """Open a run written by ``Fit.save`` or ``spatialsmr fit``. Nothing is refitted, and a damaged run is refused.

    Parameters
    ----------
    folder
        The run's folder, saved by this version or any earlier one.

    Returns
    -------
    Fit
        The fit as it was saved.
    """
    folder = Path(folder)
    recover(folder)
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder} is not a saved run: it has no run.json. Give the folder that fit wrote.")
    run = _read(folder / RECORD, _read_run)
    require_checksum(folder / RECORD, run, record_checksum(run))
    for name in (POSTERIOR, COUNTS):  # before a library can stumble over the damage
        _read(folder / name, lambda path: require_checksum(path, run))
    posterior = _read(folder / POSTERIOR, _read_posterior)
    counts = _read(folder / COUNTS, lambda path: pd.read_parquet(io.BytesIO(path.read_bytes())))
    parameters = _read(folder / PARAMETERS, _read_parameters)
    require_checksum(folder / PARAMETERS, run, table_checksum(parameters))
    areas, geometry = _read(folder / AREAS, lambda path: _read_areas(path, counts.index))
    require_checksum(folder / AREAS, run, table_checksum(areas, geometry))
    had_checksums = run.pop(CHECKSUMS, None)

    ids = counts.index.unique(AREA)
    if list(posterior["posterior"]["area"].to_numpy()) != list(ids):
        raise InputError(f"{folder}: posterior.nc and counts.parquet cover different areas, so are not of one run.")
    if absent := [key for key in _needed_keys(counts.index) if key not in run]:
        raise damaged(folder / RECORD, f"it has no {list_some(absent)}")
    adjacency = Adjacency(ids, posterior["constant_data"]["links"].to_numpy(), run["neighbours"])
    options: dict[str, Any] = {name: run.get(name) for name in OPTION_NAMES} | Choice.of(run)._asdict()
    fit = Fit(specify(counts, adjacency, **options), geometry, areas, parameters, posterior, run)
    if not had_checksums:
        _read(folder / POSTERIOR, lambda _: _require_agreement(fit, folder))
    return fit


def _needed_keys(cells: pd.Index) -> list[str]:
    by_axis = {CAUSE: ("causes", "narrowing"), AGE: ("ages", "measures")}
    return [*_KEYS, *(key for axis in cells.names for key in by_axis.get(axis, ()))]


def _require_agreement(fit: Fit, folder: Path) -> None:
    """A run from before there were checksums says most things twice, so damage to one file shows against another."""
    means = {name: draws.mean() for name, draws in scalar_draws(fit.spec, named_draws(fit.posterior)).items()}
    if list(means) != list(fit.parameters.index) or fit.parameters[["mean", "upper"]].isna().any(axis=None):
        raise damaged(folder / PARAMETERS, "it does not have the model's parameters")
    pairs: dict[str, tuple[Any, pd.Series]] = {
        PARAMETERS: (list(means.values()), fit.parameters["mean"]),
        AREAS: (fit.rr_draws().mean(axis=0, dtype=float), fit.areas["rr_mean"]),
        COUNTS: (fit.posterior["observed_data"]["observed"].to_numpy().ravel(), fit.spec.counts["observed"]),
    }
    for name, (drawn, saved) in pairs.items():
        if not np.allclose(drawn, saved.to_numpy(float), rtol=1e-5, atol=1e-12, equal_nan=True):
            raise damaged(folder / POSTERIOR, f"it disagrees with {name}, which may be the one at fault")


def open_run(run: Fit | PathLike) -> tuple[Fit, Posterior]:
    """A fit, or that of a folder, with its draws as the checks read them."""
    fit = run if isinstance(run, Fit) else load(run)
    return fit, Posterior.of(fit.spec, named_draws(fit.posterior), fit.converged)


def _read(path: Path, reader: Callable[[Path], Content]) -> Content:
    if not path.is_file():
        raise InputError(f"{path} is missing, so this is not a whole run. A published folder cannot be loaded.")
    try:
        return reader(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise damaged(path, error) from error


def _read_run(path: Path) -> dict[str, Any]:
    run = json.loads(path.read_text(encoding="utf-8"))
    if not isinstance(run, dict) or "engine" not in run:
        raise InputError(f"{path.parent} was not written by fit. Give the folder of a fitted map.")
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {run['format_version']}, and this spatialsmr reads up to {FORMAT_VERSION}. "
            "Upgrade spatialsmr."
        )
    return run


def _read_posterior(path: Path) -> xr.DataTree:
    with path.open("rb") as file:
        return xr.load_datatree(file, engine="h5netcdf")


def _read_parameters(path: Path) -> pd.DataFrame:
    # Numbers are read as text and then converted, which unlike the CSV parser of pandas 2 loses no digit.
    table = pd.read_csv(
        io.BytesIO(path.read_bytes()), dtype=object, keep_default_na=False, na_values=[""], encoding="utf-8-sig"
    )
    return table.assign(name=table["name"].map(unguard_text)).set_index("name").astype(float)


def _read_areas(path: Path, cells: pd.Index) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    index = cells.droplevel(AGE).unique() if AGE in cells.names else cells
    table = gpd.read_file(gdal_location(path), layer="areas", use_arrow=True).set_index(index.names).loc[index]
    shapes = table.geometry.set_axis(index.get_level_values(AREA))
    areas = pd.DataFrame(table.drop(columns=table.geometry.name)).set_axis(index)
    return areas, shapes[~shapes.index.duplicated()].rename("geometry")
