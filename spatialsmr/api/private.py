"""What an unprotected scan or investigation keeps, so that ``publish`` can protect it later beside other results."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.clusters.cases import Cases
from spatialsmr.clusters.scan.search import Found
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.core.errors import InputError
from spatialsmr.core.outputs import json_text
from spatialsmr.disclosure.tally import Sum, Tally, classes_of

PRIVATE_FILE, _FORMAT_VERSION = "private.zip", 1
_ARRAYS = ("observed", "expected", "estimated", "people")
Parts = dict[str, Any]


def write_private(parts: Mapping[str, Any], folder: Path) -> None:
    """Tables, arrays and plain values, each as a file. A zip file carries the checksum of each."""
    with zipfile.ZipFile(folder / PRIVATE_FILE, "w") as archive:
        for name, part in {"format_version": _FORMAT_VERSION, **parts}.items():
            content = io.BytesIO()
            if isinstance(part, pd.DataFrame):
                kind, part = "geoparquet" if isinstance(part, gpd.GeoDataFrame) else "parquet", part.copy()
                part.attrs = {}
                part.to_parquet(content)
            elif isinstance(part, np.ndarray):
                kind = "npy"
                np.save(content, part, allow_pickle=False)
            else:
                kind = "json"
                content.write(json_text(part).encode())
            packing = zipfile.ZIP_STORED if "parquet" in kind else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(f"{name}.{kind}"), content.getvalue(), packing, compresslevel=1)


def read_private(folder: Path) -> Parts:
    readers = {"geoparquet": gpd.read_parquet, "parquet": pd.read_parquet, "npy": np.load, "json": json.load}
    try:
        with zipfile.ZipFile(folder / PRIVATE_FILE) as archive:
            files = {tuple(name.rsplit(".", 1)): io.BytesIO(archive.read(name)) for name in archive.namelist()}
        parts = {name: readers[kind](content) for (name, kind), content in files.items()}
        version = parts["format_version"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{folder / PRIVATE_FILE} is damaged ({error}). Restore it, or run the command again."
        ) from error
    if version > _FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later spatialsmr. Upgrade spatialsmr.")
    return parts


def scan_parts(scan: ScanRecord) -> Parts:
    """Places are added together within an area wherever no cluster tells them apart, and no home is kept."""
    cases, places = scan.cases, np.arange(len(scan.area_ids))
    group, first = classes_of(pd.factorize(scan.area_ids)[0], [np.isin(places, each.members) for each in scan.found])
    arrays = {name: getattr(cases, name) for name in _ARRAYS}
    for name, values in arrays.items():
        if values is not None:
            arrays[name] = np.zeros((len(first), values.shape[1]), values.dtype)
            np.add.at(arrays[name], group, values)
    found = [replace(each, centre=group[each.centre], members=np.unique(group[each.members])) for each in scan.found]
    areas = scan.areas if scan.extent is None else scan.areas.set_geometry([None] * len(scan.areas), crs=scan.areas.crs)
    return arrays | {
        "clusters": scan.clusters,
        "areas": areas,
        "run": scan.run,
        "periods": [cases.periods, cases.last_days],
        "found": [vars(each) for each in found],
        "area_ids": list(scan.area_ids[first]),
        "outlines": None if scan.outlines is None else gpd.GeoDataFrame(geometry=scan.outlines),
        "extent": scan.extent,
        "signals": scan.signals,
    }


def scan_from(parts: Parts) -> ScanRecord:
    ids, (periods, last_days), outlines = pd.Index(parts["area_ids"]), parts["periods"], parts["outlines"]
    cases = Cases(ids, periods, last_days=last_days, **{name: parts[name] for name in _ARRAYS})
    found = [Found(**each | {"members": np.array(each["members"], np.intp)}) for each in parts["found"]]
    shapes = None if outlines is None else outlines.geometry, parts["extent"]
    return ScanRecord(parts["clusters"], parts["areas"], parts["run"], cases, found, ids, *shapes, parts["signals"])


def tally_parts(tally: Tally) -> Parts:
    names, places, layers = zip(*tally.sums, strict=True)
    sums = {"sum_names": names, "sum_places": np.array(places), "sum_layers": np.array(layers)}
    return sums | {"cells": tally.cells, "cell_areas": list(tally.areas), "labels": tally.labels.astype(str)}


def tally_from(parts: Parts) -> Tally:
    sums = [Sum(*each) for each in zip(parts["sum_names"], parts["sum_places"], parts["sum_layers"], strict=True)]
    labels = parts["labels"].reindex(range(len(sums[0].layers)))  # Parquet drops the rows of a table with no column
    return Tally(parts["cells"], pd.Index(parts["cell_areas"]), labels, sums)
