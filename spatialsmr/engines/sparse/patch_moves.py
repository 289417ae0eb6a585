"""Metropolis steps for patches, which enter the predictor as the chain's offset. Proposals are judged in two ways.

A local step keeps the background as it is, so only the likelihood of the changed cells counts, and it costs the same
on any map. A global step keeps z, so the background gives way as if it had been integrated out. That takes two sparse
solves, and is what moves a patch where counts are large enough to pin down the predictor.
"""

import math
from typing import NamedTuple

import numpy as np

from spatialsmr.engines.sparse.algebra import Scratch, copy
from spatialsmr.engines.sparse.gaussian import Gaussian, recentre
from spatialsmr.engines.sparse.likelihood import Counts, log_cells
from spatialsmr.engines.sparse.modes import Modes
from spatialsmr.engines.sparse.moves import State
from spatialsmr.engines.sparse.patch_growth import Guide
from spatialsmr.engines.sparse.patch_prior import Patches, copy_patch, log_prior, uniform, weight
from spatialsmr.engines.sparse.patch_proposals import Change, propose
from spatialsmr.engines.sparse.problem import Arrays
from spatialsmr.engines.sparse.totals import Sums, add_moments, log_totals
from spatialsmr.engines.sparse.transform import Point, evaluate, stage_part
from spatialsmr.model.patches import FIRST, LAST
from spatialsmr.model.vectors import inlined, keep_apart, kernel, subroutine

# Global steps are dear, and are needed most where a patch with many cases comes or goes.
_FOCUSED_SHARE = 0.5


class Workspace(NamedTuple):
    """Cells are numbered layer by layer. ``shift`` is 0 between steps."""

    rows: np.ndarray  # the two patches that a proposal would remove and the two that it would add, or -1
    shift: np.ndarray  # what it would add to each cell
    cells: np.ndarray  # those that it changes, and by how much
    amounts: np.ndarray
    interval_start: np.ndarray  # cell c has the intervals interval_order[interval_start[c]:interval_start[c + 1]]
    interval_order: np.ndarray
    exact: np.ndarray  # room for the changed cells' data, predictor and derivatives
    intervals: np.ndarray
    predictor: np.ndarray
    derivatives: np.ndarray
    sums: Sums  # of the changed intervals, and of the totals were the change made
    offset: np.ndarray  # a proposed offset
    means: np.ndarray  # of the fields, before the local steps


@kernel
def move_patches(
    arrays: Arrays,
    modes: Modes,
    gaussian: Gaussian,
    state: State,
    point: Point,
    scratch: Scratch,
    patches: Patches,
    guide: Guide,
    work: Workspace,
    local_steps: int,
    global_steps: int,
) -> None:
    offset, predictor = _flat(state.offset), _flat(state.predictor)
    evaluate(arrays, modes, gaussian, state.offset, state.z, point, scratch)
    for _ in range(local_steps):
        change, changed, needed = _next_proposal(patches, guide, work, 0.0)
        if needed == math.inf:
            continue
        if needed < _local_gain(arrays.counts, modes.own, predictor, point.sums.by_total, work, changed) < math.inf:
            _commit(patches, change, work, changed, offset)
            copy(_flat(work.sums.by_total), _flat(point.sums.by_total))
            for k in range(changed):
                predictor[work.cells[k]] += work.amounts[k]
    _keep_background(arrays, modes, gaussian, state, point, scratch, work)

    for step in range(global_steps + 1):
        change, changed, needed = _next_proposal(patches, guide, work, _FOCUSED_SHARE)
        if step == global_steps:  # to leave the Gaussian model and the state at the present offset
            changed = 0
        elif needed == math.inf or changed == 0:
            if needed < 0:
                _commit(patches, change, work, changed, offset)
            continue
        proposed = _flat(work.offset)
        copy(offset, proposed)
        for k in range(changed):
            proposed[work.cells[k]] += work.amounts[k]
        recentre(arrays, modes, gaussian, work.offset, scratch)
        log_r = evaluate(arrays, modes, gaussian, work.offset, state.z, point, scratch)
        if step < global_steps and needed < log_r - state.log_density[1] < math.inf:
            _commit(patches, change, work, changed, offset)
            state.log_density[1] = log_r
    copy(_flat(point.predictor), predictor)
    copy(point.coefficients, state.coefficients)


@inlined
def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(array.size)


@subroutine
def _next_proposal(patches: Patches, guide: Guide, work: Workspace, focused_share: float) -> tuple[Change, int, float]:
    """A change, how many cells it shifts, and the gain in log likelihood that it needs to be accepted."""
    keep_apart()
    change = propose(patches, guide, uniform(patches) < focused_share)
    (periods, areas), spare = guide.excess.shape, len(patches.size) - 2
    log_odds, touched, changed = change.log_odds, 0, 0
    rows = work.rows
    rows[0], rows[1] = change.first, change.second
    for new in range(2):
        rows[2 + new] = spare + new if new < change.added else -1
    for k in range(4):
        if rows[k] >= 0 and log_odds > -math.inf:
            log_odds += (1 if k > 1 else -1) * log_prior(patches, rows[k], periods)
    if not log_odds > -math.inf:
        return change, 0, math.inf
    for k in range(4):
        row = rows[k]
        if row >= 0:
            for period in range(patches.course[row, FIRST], patches.course[row, LAST] + 1):
                amount = (1 if k > 1 else -1) * patches.effect[row] * weight(patches, row, period)
                for member in range(patches.size[row]):
                    work.cells[touched] = period * areas + patches.areas[row, member]
                    work.shift[work.cells[touched]] += amount
                    touched += 1
    for k in range(touched):
        cell = work.cells[k]
        if abs(work.shift[cell]) > 1e-14:  # less is the rounding of effects that cancel
            work.cells[changed], work.amounts[changed], changed = cell, work.shift[cell], changed + 1
        work.shift[cell] = 0.0
    return change, changed, math.log(uniform(patches)) - log_odds


@subroutine
def _commit(patches: Patches, change: Change, work: Workspace, changed: int, offset: np.ndarray) -> None:
    keep_apart()
    for k in range(changed):
        offset[work.cells[k]] += work.amounts[k]
    for row in (max(change.first, change.second), min(change.first, change.second)):
        if row >= 0:
            patches.count[0] -= 1
            copy_patch(patches, patches.count[0], row)
    for new in range(change.added):
        copy_patch(patches, len(patches.size) - 2 + new, patches.count[0])
        patches.count[0] += 1


@inlined
def _local_gain(
    counts: Counts, own: np.ndarray, predictor: np.ndarray, by_total: np.ndarray, work: Workspace, changed: int
) -> float:
    rows, intervals = len(counts.exact), 0
    exact = work.exact[: rows * changed].reshape((rows, changed))
    for k in range(changed):
        cell = work.cells[k]
        for row in range(rows):
            exact[row, k] = counts.exact[row, cell]
        for place in range(work.interval_start[cell], work.interval_start[cell + 1]):
            copy(counts.intervals[work.interval_order[place]], work.intervals[intervals])
            work.intervals[intervals, 0], intervals = k, intervals + 1
        work.predictor[0, k] = predictor[cell]
    some = Counts(counts.address, exact, work.intervals[:intervals], counts.totals)
    moments, changed_totals = work.sums.by_interval, work.sums.by_total
    copy(_flat(by_total), _flat(changed_totals))
    gain = -log_cells(some, own, work.predictor, work.derivatives, moments.ctypes.data)
    add_moments(some.intervals, moments, -1.0, changed_totals)
    for k in range(changed):
        work.predictor[0, k] += work.amounts[k]
    gain += log_cells(some, own, work.predictor, work.derivatives, moments.ctypes.data)
    add_moments(some.intervals, moments, 1.0, changed_totals)
    if intervals:
        gain += log_totals(counts.totals, changed_totals) - log_totals(counts.totals, by_total)
    return gain


@inlined
def _keep_background(
    arrays: Arrays, modes: Modes, gaussian: Gaussian, state: State, point: Point, scratch: Scratch, work: Workspace
) -> None:
    """Set z so that under the new offset it gives the coefficients and fields that ``point`` has from the old one.

    A stage's field depends on z plus its mean, and that mean only on what comes before the stage.
    """
    z, size = state.z, len(gaussian.mean)
    copy(_flat(point.means), _flat(work.means))
    recentre(arrays, modes, gaussian, state.offset, scratch)
    for j in range(size):
        z[j] = 0.0
        for k in range(j, size):
            z[j] += gaussian.root[k, j] * (point.coefficients[k] - gaussian.mean[k])
    for stage in range(len(arrays.modes) + 1):
        state.log_density[1] = evaluate(arrays, modes, gaussian, state.offset, z, point, scratch)
        if stage < len(arrays.modes):
            part, old, new = _flat(stage_part(arrays, stage, z)), _flat(work.means[stage]), _flat(point.means[stage])
            for i in range(len(part)):
                part[i] += old[i] - new[i]
