"""Refusing input that is too large or cannot be read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spatialsmr.core.errors import InputError
from spatialsmr.core.limits import limit


def require_within(kind: str, amount: int, source: str) -> None:
    if amount > limit(kind):
        what = {"FILE_BYTES": "bytes", "UNZIPPED_BYTES": "bytes when unzipped"}.get(kind, kind.lower())
        raise InputError(
            f"{source} is past the limit of {limit(kind):,} {what}: it has at least {amount:,}. Split it, or raise "
            f"the limit with the environment variable SPATIALSMR_MAX_{kind}."
        )


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable file of a size that can be read."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file inside it.")
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save the data to a file and name that.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty.")
    require_within("FILE_BYTES", path.stat().st_size, path.name)


@contextmanager
def refusing_damage(path: Path, kind: str, remedy: str = "Download or save it again.") -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).replace(str(path.absolute()), path.name).partition("\n")[0].partition(";")[0].rstrip(".")
        raise InputError(f"{path.name} cannot be read as {kind} ({cause}). {remedy}") from None
