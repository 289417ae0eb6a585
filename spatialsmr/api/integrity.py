"""Whether a saved run is as it was written: by its checksums, and by whether its files agree with each other."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pandas.api.types import is_numeric_dtype

from spatialsmr.core.errors import InputError
from spatialsmr.core.outputs import json_text
from spatialsmr.core.ownership import file_checksum

# The key of run.json that has them, by file.
CHECKSUMS = "file_checksums"
RECORD, POSTERIOR, COUNTS = "run.json", "posterior.nc", "counts.parquet"
PARAMETERS, AREAS = "parameters.csv", "areas.gpkg"


def checksums_of(
    folder: Path, run: Mapping[str, Any], parameters: pd.DataFrame, areas: pd.DataFrame, geometry: gpd.GeoSeries
) -> dict[str, list[str]]:
    """Of each file's bytes, or of what it holds, or both: git may change line ends, and a GIS writes as it reads."""
    found = {name: [file_checksum(folder / name)] for name in (POSTERIOR, COUNTS, PARAMETERS, AREAS)}
    found[PARAMETERS].append(table_checksum(parameters))
    found[AREAS].append(table_checksum(areas, geometry))
    return found | {RECORD: [record_checksum(run)]}


def record_checksum(run: Mapping[str, Any]) -> str:
    plain = json.loads(json_text({key: value for key, value in run.items() if key != CHECKSUMS}))
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def table_checksum(table: pd.DataFrame, geometry: gpd.GeoSeries | None = None) -> str:
    """It does not depend on the types in which a library reads the columns."""
    digest = hashlib.sha256(b"" if geometry is None else _bytes_of(shapely.get_coordinates(geometry.to_numpy())))
    for name, column in table.reset_index().items():
        digest.update(f"\n{name}\n".encode())
        if column.isna().all():
            continue
        if is_numeric_dtype(column):
            digest.update(_bytes_of(column.to_numpy(float, na_value=np.nan)))
        else:
            digest.update("\0".join(map(str, column.to_numpy(object, na_value=""))).encode(errors="replace"))
    return digest.hexdigest()


def require_checksum(path: Path, run: Mapping[str, Any], of_content: str | None = None) -> None:
    """Either that of the file's bytes or that of its content must be as recorded, if the run has checksums."""
    known = run.get(CHECKSUMS, {}).get(path.name, ())
    if CHECKSUMS in run and of_content not in known and file_checksum(path) not in known:
        raise damaged(path, "it does not match its checksum")


def damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path} is damaged or was edited ({reason}). Restore it, or fit again.")


def _bytes_of(values: np.ndarray) -> bytes:
    """NaN and 0 each have several patterns of bits."""
    return (np.where(np.isnan(values), np.nan, values) + 0.0).astype("<f8").tobytes()
