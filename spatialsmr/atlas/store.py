"""An atlas's folder: the private state from which it resumes, and the public part that is replaced as a whole."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spatialsmr.atlas.jobs import Summary
from spatialsmr.core.computing import choose_seed
from spatialsmr.core.errors import InputError
from spatialsmr.core.outputs import atomic_file, atomic_folder, json_text, require_free, require_writable, write_json
from spatialsmr.core.scratch import SCRATCH_NAME, locked, recover
from spatialsmr.report.contents import QUANTILES

STATE_VERSION = 1
_QUANTILES = [f"quantile_{number}" for number in range(QUANTILES)]
_PRIVATE_FILES = ("state.json", "maps.csv", "log.json")
_WARNING_FILE = "DO-NOT-PUBLISH.txt"
_WARNING = "This folder holds every count, however small. Never publish it: publish only the folder public.\n"


class Store:
    """Making one checks that the folder may be used, and writes no result."""

    def __init__(self, folder: Path, atlas_file: Path, *, overwrite: bool) -> None:
        self.folder, self.private, self.public = folder, folder / "private", folder / "public"
        self._overwrite, self._state_file = overwrite, self.private / "state.json"
        self._atlas = _path_from(folder, atlas_file)
        require_writable(folder, folder=True)
        require_writable(self.private, folder=True)
        require_free(self.public, "atlas", overwrite=True)
        self._state = self._read_state()
        self.seed: int = self._state.get("seed", choose_seed())

    def _read_state(self) -> dict[str, Any]:
        try:
            state = json.loads(self._state_file.read_text(encoding="utf-8"))
            version, owner = int(state["format_version"]), state["atlas"]
        except (OSError, ValueError, KeyError, TypeError):
            self._require_unused()
            return {}
        if version > STATE_VERSION:
            raise InputError(f"{self.folder} was written by a later spatialsmr. Upgrade, or choose another --out.")
        if owner != self._atlas and not self._overwrite:
            raise InputError(
                f"{self.folder} holds the atlas of another file ({os.path.normpath(self.folder / owner)}). Choose "
                "another --out, or pass --overwrite to replace it. If the file has only moved, no map is refitted."
            )
        return state

    def _require_unused(self) -> None:
        taken = [name for name in _PRIVATE_FILES if (self.private / name).exists()]
        if taken and not (self.private / _WARNING_FILE).exists():
            raise InputError(f"{self.private / taken[0]} is not an atlas's, so it stays. Choose another --out.")
        # A run that was killed at its very start leaves only its lock.
        others = (path for path in self.folder.glob("**/*") if path not in (self.private, self.private / "lock"))
        if not self._overwrite and any(not SCRATCH_NAME.search(str(path)) for path in others):
            raise InputError(f"{self.folder} is not empty. Choose another --out, or pass --overwrite to use it.")

    def require_as_strict(self, below: int) -> None:
        """A forgotten flag must not put small counts where hidden ones were."""
        before = self._state.get("suppress_below", 0)
        if below < before and not self._overwrite:
            raise InputError(
                f"{self.public} was published with counts under {before} hidden, and this run would show them. "
                f"Pass --suppress-below {before} again, or --overwrite to publish them."
            )

    @contextmanager
    def opened(self, *, suppress_below: int) -> Iterator[None]:
        """Hold the folder against a second run, and clear away what a killed one left."""
        self.private.mkdir(parents=True, exist_ok=True)
        with locked(self.private / "lock") as ours:
            if not ours:
                raise InputError(f"Cannot lock {self.folder}. If another run is writing it, wait for that to end.")
            self._state = self._read_state()
            recover(self.private / "maps")
            self._update(format_version=STATE_VERSION, atlas=self._atlas, seed=self.seed, suppress_below=suppress_below)
            with atomic_file(self.private / _WARNING_FILE, None, overwrite=True) as scratch:
                scratch.write_text(_WARNING, encoding="utf-8")
            yield

    def _update(self, **changes: Any) -> None:
        self._state |= changes
        self.write_private("state.json", self._state)

    def write_private(self, name: str, value: Any) -> None:
        with atomic_file(self.private / name, None, overwrite=True) as scratch:
            write_json(value, scratch)

    def _file(self, name: str) -> Path:
        return self.private / "maps" / f"{name}.parquet"

    def save(self, name: str, fingerprint: str, summary: Summary) -> None:
        """One file a map, so that it is either all there or not there."""
        tables = {key: getattr(summary, key).to_dict("tight") for key in ("parameters", "rate_ratios")}
        tables |= {} if summary.patches is None else {"patches": summary.patches.to_dict("tight")}
        extras = json_text({"fingerprint": fingerprint, "run": summary.run, **tables})
        table = pa.Table.from_pandas(summary.areas.assign(**dict(zip(_QUANTILES, summary.quantiles, strict=True))))
        # Parquet's own checksums cover its pages, but not its metadata.
        metadata = {b"spatialsmr": extras.encode(), b"sha256": _checksum(extras.encode())}
        table = table.replace_schema_metadata({**table.schema.metadata, **metadata})
        with atomic_file(self._file(name), None, overwrite=True) as scratch, scratch.open("wb") as file:
            pq.write_table(table, file, write_page_checksum=True)

    def load(self, name: str, fingerprint: str) -> Summary | None:
        """The saved result, unless it is absent, damaged or of other data or settings."""
        try:
            with pq.ParquetFile(self._file(name), page_checksum_verification=True) as file:
                metadata = file.schema_arrow.metadata
                extras, checksum = json.loads(metadata[b"spatialsmr"]), _checksum(metadata[b"spatialsmr"])
                if extras["fingerprint"] != fingerprint or metadata.get(b"sha256", checksum) != checksum:
                    return None
                areas = file.read().to_pandas()
            parameters, ratios = (pd.DataFrame.from_dict(extras[key], "tight") for key in ("parameters", "rate_ratios"))
            patches = pd.DataFrame.from_dict(extras["patches"], "tight") if "patches" in extras else None
            quantiles, areas = areas[_QUANTILES].to_numpy().T, areas.drop(columns=_QUANTILES)
            return Summary(areas, quantiles, parameters.astype(float), ratios, extras["run"], patches)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def publishing(self) -> AbstractContextManager[Path]:
        """A scratch folder whose contents then replace those that this atlas published before."""
        return atomic_folder(self.public, "atlas", overwrite=True)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _path_from(folder: Path, file: Path) -> str:
    """Relative, so that a project can be moved or copied as a whole."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
