"""The scan on plain arrays: any windows, with any statistic, against any null model."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialsmr.clusters.chance import BATCH, batches
from spatialsmr.clusters.scan.loops import LANES, Screen, best_windows, raise_maxima
from spatialsmr.clusters.scan.null_models import NullModel
from spatialsmr.clusters.scan.statistics import Likelihood, Runs
from spatialsmr.clusters.scan.windows import Ellipses, FlexibleShapes, Windows
from spatialsmr.core.computing import count_threads
from spatialsmr.core.progress import progress_bar

# Windows kept for the search for secondary clusters; beyond this they are built again when wanted.
_MOST_KEPT = 8_000_000
# Simulated counts held at once. Beyond this, the windows are built again for each group of replicates.
MOST_SIMULATED = 2**27


@dataclass(frozen=True, eq=False)
class Found:
    """A window with its run of periods. ``statistic`` is ``llr`` after the penalty of its ``form``."""

    centre: int
    members: np.ndarray
    form: int
    run: int
    first: int
    last: int
    llr: float
    statistic: float

    @property
    def cells(self) -> tuple[np.ndarray, slice]:
        """Its part of an (area, period) array."""
        return self.members, slice(self.first, self.last + 1)


class Search:
    """One scan. ``observed`` and ``at_risk`` are (area, period); the second holds expected cases, or people."""

    def __init__(
        self,
        observed: np.ndarray,
        at_risk: np.ndarray,
        shapes: Ellipses | FlexibleShapes,
        runs: Runs,
        likelihood: Likelihood,
        null: NullModel,
    ) -> None:
        self.shapes, self.runs, self.null, self.size, self.ends = shapes, runs, null, observed.shape, runs.ends
        self.statistic = likelihood.statistic(runs, observed.sum(axis=0), at_risk.sum(axis=0))
        self._real = runs.accumulated(observed), runs.accumulated(at_risk), self.statistic
        self._null = runs.accumulated(null.at_risk), likelihood.statistic(runs, null.cases, null.at_risk.sum(axis=0))
        self._screen = Screen.of(self._null[1])
        self._nothing = np.zeros(len(observed), bool)
        self._kept: dict[int, tuple[Windows, int]] = {}
        self._lock = threading.Lock()

    def run(
        self, replicates: int, seed: int, *, threads: int | None = None, progress: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The greatest statistic round each centre of the real map, and anywhere on each simulated one."""
        blocks, groups = self.shapes.blocks(), list(self._groups(replicates, seed))
        best, null, kept = np.zeros(self.size[0]), list[np.ndarray](), 0
        with progress_bar("Scanning", len(best) * len(groups), show=progress) as advance:
            pool = ThreadPoolExecutor(count_threads(threads))
            try:
                for group in groups:
                    maps = list(pool.map(lambda stream: self._simulate(*stream), group))
                    maxima = [np.zeros(batch.shape[2]) for batch in maps]
                    done = pool.map(partial(self._scan_block, maps, maxima, real=not null), blocks)
                    for centres, (windows, values) in zip(blocks, done, strict=True):
                        best[centres] += values
                        if (kept := kept + len(windows.area)) <= _MOST_KEPT and not null:
                            self._kept.update((int(centre), (windows, row)) for row, centre in enumerate(centres))
                        advance(len(centres))
                    null += [records[:size] for records, (size, _) in zip(maxima, group, strict=True)]
                    maps.clear()
            finally:
                pool.shutdown(cancel_futures=True)
        return best, np.concatenate(null)

    def best(self, centre: int, taken: np.ndarray | None = None) -> Found | None:
        """The best window round a centre that has no ``taken`` area."""
        windows, (value,), (where,) = self._by_run(centre, self._nothing if taken is None else taken, each_run=False)
        return self._found(centre, windows, value, *where) if value else None

    def best_by_run(self, centre: int, least: float, forms: np.ndarray | bool = True) -> Iterator[Found]:
        """For each run, the best window of these forms round a centre, if it exceeds ``least``; the best first."""
        windows, values, where = self._by_run(centre, self._nothing, each_run=True, forms=forms)
        runs = np.flatnonzero(values > least)
        for run in runs[np.lexsort((-self.ends[0, runs], -self.ends[1, runs], -values[runs].round(9)))]:
            yield self._found(centre, windows, values[run], *where[run])

    def _by_run(
        self, centre: int, taken: np.ndarray, *, each_run: bool, forms: np.ndarray | bool = True
    ) -> tuple[Windows, np.ndarray, np.ndarray]:
        windows, row = self._kept.get(centre) or (self.shapes.around(np.array([centre])), 0)
        chosen = windows._replace(penalties=windows.penalties * forms)
        (values,), (where,) = best_windows(chosen, np.array([row]), *self._real, taken, each_run)
        return windows, values, where

    def _found(self, centre: int, windows: Windows, value: float, entry: int, run: int) -> Found:
        members, form = windows.members(entry), windows.form(entry)
        first, last = self.ends[:, run].tolist()
        return Found(centre, members, form, run, first, last, value / windows.penalties[form], value)

    def _groups(self, replicates: int, seed: int) -> Iterator[list[tuple[int, np.random.Generator]]]:
        """Batches of replicates, in groups that fit in memory. Threads have no say in them, or so in the draws."""
        room = max(MOST_SIMULATED // self._null[0].size // LANES, 1) * LANES
        streams, together = batches(replicates, seed, min(room, BATCH)), max(room // BATCH, 1)
        return (streams[first : first + together] for first in range(0, len(streams), together))

    def _simulate(self, size: int, rng: np.random.Generator) -> np.ndarray:
        maps = np.zeros((*self._null[0].shape, -(-size // LANES) * LANES), self._screen.spreads.dtype)
        self.null.fill(maps[:, :, :size], self.runs.periods, rng)
        maps[:, :, size:] = maps[:, :, :1]
        maps *= self._screen.scale
        for slot in range(1, maps.shape[1]):
            maps[:, slot] += maps[:, slot - 1]
        return maps

    def _scan_block(
        self, maps: list[np.ndarray], maxima: list[np.ndarray], centres: np.ndarray, *, real: bool
    ) -> tuple[Windows, np.ndarray | float]:
        windows = self.shapes.around(centres)
        for batch, records in zip(maps, maxima, strict=True):
            # Whatever records other threads have set so far only save work.
            raised = records.copy()
            raise_maxima(windows, batch, *self._null, self._screen, raised)
            with self._lock:
                np.maximum(records, raised, out=records)
        if not real:
            return windows, 0.0
        return windows, best_windows(windows, np.arange(len(centres)), *self._real, self._nothing, False)[0][:, 0]
