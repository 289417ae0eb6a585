"""What a scan is expected to cost, from the windows round a few of its centres."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from spatialsmr.clusters.options import ScanOptions
from spatialsmr.clusters.scan.loops import LANES
from spatialsmr.clusters.scan.search import MOST_SIMULATED
from spatialsmr.clusters.scan.windows import Ellipses, FlexibleShapes
from spatialsmr.core.computing import count_threads
from spatialsmr.core.workload import Workload, plan

_CENTRES = 8
# Seconds for a window in a run of periods: on one simulated map, and whatever their number. Then for a simulated cell.
_A_TRY, _A_WINDOW, _A_CELL = 8e-11, 1e-8, 8e-9
# The arrays of (place, period) that a scan holds.
_GRIDS = 6
_DAYS = {"day": 1, "week": 7, "month": 30, "quarter": 91, "year": 365}
Shapes = Callable[[ScanOptions], Ellipses | FlexibleShapes]


def plan_scan(shapes: Shapes, periods: int, options: ScanOptions, *, show: bool) -> None:
    """``shapes`` gives the windows that some options would have."""

    def work(changes: dict[str, Any]) -> Workload:
        changed = replace(options, **changes)
        count = periods * _DAYS[str(options.period)] // _DAYS[changes["period"]] if "period" in changes else periods
        return _workload(shapes(changed), max(count, 1), changed)

    remedies = ((_as_flags(changes), work(changes)) for changes in _smaller(periods, options))
    otherwise = "Scan a smaller map or a shorter time, or give the cases by area."
    plan("This scan", work({}), remedies, otherwise, show=show)


def _workload(shapes: Ellipses | FlexibleShapes, periods: int, options: ScanOptions) -> Workload:
    places, threads = len(shapes.points), count_threads(options.threads)
    centres = np.unique(np.linspace(0, places - 1, _CENTRES).astype(np.intp))
    windows = places * len(shapes.around(centres).area) / len(centres)
    longest = min(options.max_periods or max(periods // 2, 1), periods)
    lengths = np.arange(min(options.min_periods, longest), longest + 1)
    runs, reached = (len(lengths), longest) if options.prospective else (int((periods + 1 - lengths).sum()), periods)
    cells = places * reached
    together = min(max(MOST_SIMULATED // cells // LANES, 1) * LANES, options.replicates + LANES)
    by_window = _A_TRY * options.replicates + _A_WINDOW * -(-options.replicates // together)
    seconds = windows * (runs + reached) * by_window + cells * options.replicates * _A_CELL
    return Workload(seconds / threads, 8 * _GRIDS * places * periods + 2 * cells * together)


def _smaller(periods: int, options: ScanOptions) -> Iterator[dict[str, Any]]:
    """Changes to the options, those that give up least first."""
    longer = [{"period": unit} for unit in _DAYS if options.period and _DAYS[unit] > _DAYS[options.period]]
    longest = options.max_periods or periods // 2
    shorter = [{"max_periods": most} for most in (30, 14, 7) if options.min_periods <= most < longest]
    narrower: list[dict[str, Any]] = [{"max_share": share} for share in (0.1, 0.01) if share < options.max_share]
    narrower += [{"max_radius": options.max_radius / 2}] if options.max_radius else []
    # A longer period gives a limit in periods another meaning.
    in_time = [*shorter, *(longer if not options.given("max_periods", "min_periods", "day_of_week") else ())]
    for in_space, time in product([{}, *narrower], [{}, *in_time]):
        if in_space or time:
            yield in_space | time


def _as_flags(changes: dict[str, Any]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in changes.items())
