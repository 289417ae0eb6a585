"""Notices of repairs, guesses and cautions, and the provenance that travels with tables.

A notice is logged once, to the ``spatialsmr`` logger, when it arises. Tables carry their notices and the checksums of
their files in ``attrs``, which is how both reach ``run.json``.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from spatialsmr.core.ownership import file_checksum

logger = logging.getLogger("spatialsmr")
Table = TypeVar("Table")


class Notice(str):
    """The text of a notice, with two marks. It is a string, so a list of notices reads and saves as plain text.

    ``public``: it may be published under a disclosure rule, because neither its words nor its being raised depend on
    the size of a count, and it quotes no cell, line or name of a file. ``weighty``: it could change a conclusion.
    """

    public: bool
    weighty: bool

    def __new__(cls, text: str, *, public: bool = False, weighty: bool = False) -> Self:
        """A text that is already a notice keeps its marks."""
        notice = super().__new__(cls, text)
        notice.public = public or getattr(text, "public", False)
        notice.weighty = weighty or getattr(text, "weighty", False)
        return notice


def notice_fields(notices: Iterable[str]) -> dict[str, list[Notice]]:
    """Notices as the keys of a run's record: all of them, and again those with each mark, which JSON would lose."""
    given = [Notice(text) for text in notices]
    return {
        "notices": given,
        "weighty_notices": [notice for notice in given if notice.weighty],
        "public_notices": [notice for notice in given if notice.public],
    }


def read_notices(run: Mapping[str, Any]) -> list[Notice]:
    """The notices of a run's record, with their marks. Those saved without marks are neither public nor weighty."""
    public, weighty = run.get("public_notices", ()), run.get("weighty_notices", ())
    return [Notice(text, public=text in public, weighty=text in weighty) for text in run["notices"]]


@dataclass
class Record:
    """The notices and input checksums behind a result."""

    notices: list[Notice] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    silent: bool = False

    def absorb(self, notices: Iterable[str], checksums: dict[str, str]) -> None:
        self.notices.extend(Notice(text) for text in notices if text not in self.notices)
        self.checksums.update(checksums)

    def attach(self, table: Table, source: str | None = None) -> Table:
        """Store the record on a table. ``source`` is the name by which later errors refer to it."""
        attrs: dict[str, Any] = table.attrs  # type: ignore[attr-defined]
        attrs.update(notices=list(self.notices), checksums=dict(self.checksums))
        if source is not None:
            attrs["source"] = source
        return table


_open_records: ContextVar[tuple[Record, ...]] = ContextVar("open_records", default=())


@contextmanager
def recording(*inputs: object, silent: bool = False) -> Iterator[Record]:
    """Collect the notices raised inside the block, after those that ``inputs`` already carry. Blocks may nest.

    A ``silent`` block keeps its notices from the log and from the blocks around it; ``notify`` can pass them on later.
    """
    record = Record(silent=silent)
    records = (record,) if silent else (*_open_records.get(), record)
    for item in inputs:
        attrs = getattr(item, "attrs", {})
        for each in records:
            each.absorb(attrs.get("notices", []), attrs.get("checksums", {}))
    token = _open_records.set(records)
    try:
        yield record
    finally:
        _open_records.reset(token)


def notify(text: str, *, public: bool = False, weighty: bool = False) -> None:
    """Tell the user of a repair, guess or caution, unless this piece of work has already done so. See ``Notice``."""
    notice, records = Notice(text, public=public, weighty=weighty), _open_records.get()
    if not any(record.silent or notice in record.notices for record in records):
        logger.warning("%s", notice)
    for record in records:
        record.absorb([notice], {})


def record_file(path: Path) -> None:
    """Add a file's SHA-256 to the open records, under its name alone: folders can identify people."""
    checksum = file_checksum(path)
    for record in _open_records.get():
        name, copy = path.name, 1
        while record.checksums.setdefault(name, checksum) != checksum:
            copy += 1
            name = f"{path.name} ({copy})"


def source_of(table: object, default: str = "the table") -> str:
    """The file that a table came from, for error messages."""
    return str(getattr(table, "attrs", {}).get("source", default))
