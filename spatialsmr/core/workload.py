"""The time and memory that work is expected to take: told before it starts, and refused if it cannot fit."""

import math
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from spatialsmr.core.errors import InputError
from spatialsmr.core.limits import limit

# Work is worth a word from this many seconds or bytes.
_LONG, _LARGE = 60, 2e9
_SYSTEM = Path("/")


class Workload(NamedTuple):
    """The seconds on the cores that it will use, and the memory that it needs beyond what the program has already."""

    seconds: float
    bytes: float

    @property
    def fits(self) -> bool:
        return self.bytes <= free_memory() and self.seconds <= 3600 * limit("HOURS")

    def __str__(self) -> str:
        return f"{duration(self.seconds)} and {_gigabytes(self.bytes)} of memory"


def plan(task: str, work: Workload, remedies: Iterable[tuple[str, Workload]], otherwise: str, *, show: bool) -> None:
    """Tell of long work, or refuse it.

    The advice is the first of the ``remedies`` that fits in an hour, or the quickest that fits, or ``otherwise``.
    """
    if work.fits:
        announce_work(task, work, show=show)
        return
    if work.bytes > free_memory():
        reason = f"{_gigabytes(free_memory())} is free"
    else:
        reason = f"the limit is {limit('HOURS')} hours (SPATIALSMR_MAX_HOURS)"
    best = min((each for each in remedies if each[1].fits), key=lambda each: max(each[1].seconds, 3600), default=None)
    advice = otherwise if best is None else f"With {best[0]} it would take {best[1]}."
    raise InputError(f"{task} would take roughly {work}, and {reason}. {advice}")


def announce_work(task: str, work: Workload, *, show: bool) -> None:
    if show and sys.stderr is not None and (work.seconds > _LONG or work.bytes > _LARGE):
        print(f"{task} will take roughly {work}.", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(500), duration(200_000)
    ('42 seconds', '8 minutes', '2 days')
    """
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{max(round(seconds / units[unit]), 2):,} {unit}"


def free_memory() -> float:
    """The least of what the machine, the container and this process's own limit leave, as far as the system says."""
    if stated := limit("MEMORY_BYTES"):
        return stated
    found = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    machine = "proc/meminfo"
    found.append(1024 * (_number(machine, "MemAvailable:") + _number(machine, "SwapFree:")))
    # Files that are cached count towards a container's use too, but give way.
    group, old = "sys/fs/cgroup/memory.", "sys/fs/cgroup/memory/memory."
    found.append(_number(f"{group}max") - _number(f"{group}stat", "anon"))
    found.append(_number(f"{old}limit_in_bytes") - _number(f"{old}stat", "total_rss"))
    found.append(_number("proc/self/limits", "Max address space") - 1024 * _number("proc/self/status", "VmSize:"))
    return max(min(each for each in found if not math.isnan(each)), 0)


def _number(file: str, label: str = "") -> float:
    """NaN if the file or the number is not there."""
    try:
        found = re.search(rf"^{label}\s*(\d+)", (_SYSTEM / file).read_text(encoding="ascii", errors="replace"), re.M)
    except OSError:
        return math.nan
    return float(found[1]) if found else math.nan


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{max(size / 1e9, 0.1):.1f} GB"
