"""Whose a file is. Output may replace earlier results of its own kind, and never anything else."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from spatialsmr.core.errors import InputError, list_some
from spatialsmr.core.scratch import is_within

# Lists what a command wrote in a folder.
MANIFEST = ".spatialsmr-files"


@dataclass(frozen=True)
class FolderKind:
    """``marker`` is a file that only this command writes. ``names`` are patterns for what else it is known to write."""

    marker: str
    names: str
    public: bool = False


_RUN = "areas.csv areas.gpkg parameters.csv run.json report.html risk.png exceedance.png shrinkage.png"
FOLDERS = {
    "fit": FolderKind("posterior.nc", f"{_RUN} counts.parquet"),
    "publish": FolderKind("methods.txt", _RUN, public=True),
    "check": FolderKind("checks.json", "verdicts.csv areas.csv checks.png report.html"),
    "compare": FolderKind("comparison.csv", "pointwise.csv verdict.txt"),
    "scan": FolderKind("clusters.gpkg", "clusters.csv clusters.png run.json report.html global_tests.csv private.zip"),
    "investigate": FolderKind("investigation.json", "report.html private.zip"),
    "neighbours": FolderKind("neighbours.json", "neighbours.* nodes.csv links.csv near_misses.csv"),
    "atlas": FolderKind("atlas.pdf", "atlas.csv index.html", public=True),
}
# A lone file has no list beside it, so it is known by how it begins or ends.
FILES = {
    "table of SMRs": rb"\A(?![^\n]*rr_mean)[^\n]*,smr_lower[^\n]*,smr_upper",
    "table of rates": rb"\A[^\n]*,crude_lower,crude_upper",
    "table of rate ratios": rb"\A[^\n]*,rate_ratio,",
    # Matplotlib's files with our settings: a PNG that is lightly compressed, or a PDF or SVG that has no date.
    "figure": rb"(?s)\A(?=.*Matplotlib v)(.PNG.{0,400}IDAT.\^|(%PDF|<\?xml)(?!.*(/CreationDate|<dc:date>)))",
    "neighbour file": rb"\A(0 \d+ areas id\n|\d+\n1 \d|list\(num = c\(\n)",
}
_ENDS = 1 << 16
_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Keep these files from being replaced inside the block, even where we wrote them."""
    token = _inputs.set((*_inputs.get(), *inputs))
    try:
        yield
    finally:
        _inputs.reset(token)


def usual_files(folder: Path, kind: str) -> list[str]:
    """The files in a folder that have the names that this kind always writes."""
    patterns = (FOLDERS[kind].marker, *FOLDERS[kind].names.split())
    return [path.name for pattern in patterns for path in folder.glob(pattern)]


def replaceable_files(folder: Path, kind: str, checksums: Mapping[str, str], incoming: list[str]) -> list[str]:
    """The earlier results that must make way for ``incoming``.

    The disk is asked whether a name is taken, so one that ignores case is respected.
    """
    own = _listed(folder)
    _require_same_kind(folder, own, kind)
    taken = [name for name in dict.fromkeys(incoming) if name not in own and _exists(folder / name)]
    # A run that was copied without its hidden list is still a run.
    if kind == "fit" and not own and {"posterior.nc", "counts.parquet", "run.json"} <= set(taken):
        own, taken = list(dict.fromkeys([*taken, *usual_files(folder, kind)])), []
    for name in (*own, *taken):
        _require_no_input(folder / name, checksums)
    unlisted = [name for name in taken if not _among(folder, name, own)]
    if foreign := [name for name in unlisted if not _looks_like(folder / name, "figure")]:
        raise InputError(
            f"{folder} has files that {kind} did not write and would replace: {list_some(foreign)}. Move them, or "
            "choose another --out."
        )
    return [*own, *unlisted]


def require_replaceable(file: Path, kind: str) -> None:
    _require_no_input(file, {})
    own = _listed(file.parent)
    if kind != "figure" and _among(file.parent, file.name, own):
        _require_same_kind(file.parent, own, kind)
    if file.stat().st_size and not _looks_like(file, kind):
        raise InputError(f"{file} is not a {kind} that spatialsmr wrote, so it stays. Move it, or choose another name.")


def _listed(folder: Path) -> list[str]:
    manifest = folder / MANIFEST
    names = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.is_file() else []
    present = (name for name in dict.fromkeys(names) if is_within(name) and (folder / name).is_file())
    return [name for name in present if (folder / name).parent.resolve().is_relative_to(folder.resolve())]


def _require_same_kind(folder: Path, own: list[str], kind: str) -> None:
    if own:
        # The list itself is read, since the user may have removed the marker to save space.
        own = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    elif (folder / FOLDERS["fit"].marker).is_file():
        own = [FOLDERS["fit"].marker]
    # A published scan has the scan's marker too.
    kinds = sorted((other for other in FOLDERS if FOLDERS[other].marker in own), key=lambda at: not FOLDERS[at].public)
    if kinds and kinds[0] != kind:
        raise InputError(f"{folder} holds the results of {kinds[0]}, which these would replace. Choose another --out.")


def _require_no_input(file: Path, checksums: Mapping[str, str]) -> None:
    if not file.is_file():
        return
    named = [value for name, value in checksums.items() if re.sub(r" \(\d+\)$", "", name).lower() == file.name.lower()]
    if any(file.samefile(each) for each in _inputs.get() if each.is_file()) or (named and file_checksum(file) in named):
        raise InputError(f"{file} is an input, which the results would replace. Choose another --out.")


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _among(folder: Path, name: str, own: list[str]) -> bool:
    alike = (folder / each for each in own if each.casefold() == name.casefold())
    return (folder / name).exists() and any((folder / name).samefile(each) for each in alike)


def _looks_like(path: Path, kind: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_ENDS)
        file.seek(max(len(start), path.stat().st_size - _ENDS))
        return bool(re.search(FILES[kind], start + file.read()))
