"""Which hidden numbers follow exactly from those that are shown, and the least that must be hidden to free them.

A hidden number is safe if some change to the hidden numbers alters it, keeps every equation, and leaves each number
within what a reader knows of it: a small count from 0 to N - 1, and any other at N or more.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

_ZERO = 1e-6


@dataclass(frozen=True)
class System:
    """Numbers whose ``equations`` each add up to 0. ``cost`` is that of hiding one, or infinite if it is known."""

    equations: sparse.csc_array
    hidden: np.ndarray
    secret: np.ndarray
    cost: np.ndarray
    can_fall: np.ndarray
    can_rise: np.ndarray


def pinned(system: System, hidden: np.ndarray) -> np.ndarray:
    """The hidden numbers that can have only one value."""
    free = np.flatnonzero(hidden)
    free = free[_can_move(system.equations[:, free])]
    free = free[~_stuck_at_bounds(system.equations[:, free], system.can_fall[free], system.can_rise[free])]
    found = hidden.copy()
    found[free[_can_move(system.equations[:, free])]] = False
    return found


def hide_enough(system: System, last_resort: float) -> np.ndarray:
    """What to hide so that no secret is pinned, unless hiding everything would not free it.

    Each pinned secret gets the cheapest change that moves it, and whatever that change touches is hidden: the
    sequential method of cell suppression. Numbers that cost ``last_resort`` are tried only for the secrets still left.
    """
    hidden, left = _free_secrets(system, system.hidden, system.cost < last_resort)
    if not left.any():
        return hidden
    # Those in a secret's own equations nearly always do, which saves a linear program for each.
    touching = abs(system.equations).T @ (abs(system.equations) @ left.astype(float)) > 0
    usable = np.isfinite(system.cost)
    return _free_secrets(system, hidden | (touching & usable & (system.cost >= last_resort)), usable)[0]


def _free_secrets(system: System, hidden: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is then hidden, and the secrets that hiding all that is ``usable`` would not free."""
    exposed = pinned(system, hidden) & system.secret
    left = exposed & pinned(system, hidden | usable) if exposed.any() else exposed
    exposed = exposed & ~left
    for number in np.flatnonzero(exposed).tolist():
        if exposed[number] and (change := _cheapest_change(system, hidden, usable | hidden, number)) is not None:
            hidden = hidden | change
            exposed &= ~change
    return hidden, left


def _can_move(equations: sparse.csc_array) -> np.ndarray:
    """Bounds aside. Those that cannot are the zeros of a random vector's projection on the null space."""
    import qdldl

    if not equations.nnz:
        return np.ones(equations.shape[1], bool)
    rows = _used_rows(equations)
    solver = qdldl.Solver(sparse.csc_matrix(rows @ rows.T + 1e-8 * sparse.eye_array(rows.shape[0])))
    projections = np.random.default_rng(0).standard_normal((2, rows.shape[1]))
    for change in projections:
        for _ in range(4):  # each pass removes what the ridge left
            change -= rows.T @ solver.solve(rows @ change)
    return np.abs(projections).max(axis=0) > _ZERO


def _stuck_at_bounds(equations: sparse.csc_array, can_fall: np.ndarray, can_rise: np.ndarray) -> np.ndarray:
    """One linear program moves as many as it can of the numbers that lie at a bound, each by 1 or more."""
    bounded, stuck = np.flatnonzero(can_fall != can_rise), ~(can_fall | can_rise)
    if not len(bounded) or not equations.nnz:
        return stuck
    rows = _used_rows(equations).tocsc()
    first_steps = rows[:, bounded] @ sparse.diags_array(np.where(can_rise[bounded], 1.0, -1.0))
    lows = np.r_[np.where(can_fall, -np.inf, 0), np.zeros(len(bounded))]
    highs = np.r_[np.where(can_rise, np.inf, 0), np.ones(len(bounded))]
    gains = np.r_[np.zeros(rows.shape[1]), -np.ones(len(bounded))]
    found = _solve(gains, [rows, first_steps], lows, highs)
    assert found is not None  # changing nothing is always possible
    stuck[bounded] = found[rows.shape[1] :] < 0.5
    return stuck


def _cheapest_change(system: System, hidden: np.ndarray, usable: np.ndarray, number: int) -> np.ndarray | None:
    size = len(hidden)
    # Hidden numbers cost a little too, which keeps the change small.
    costs = np.tile(np.where(hidden | ~usable, 1e-3, system.cost), 2)
    highs = np.where(np.r_[usable & system.can_rise, usable & system.can_fall], np.inf, 0)
    for moved, opposite in ((number, size + number), (size + number, number)):
        lows, limits = np.zeros(2 * size), highs.copy()
        lows[moved], limits[opposite] = 1, 0
        if highs[moved] and (found := _solve(costs, [system.equations, -system.equations], lows, limits)) is not None:
            return np.abs(found[:size] - found[size:]) > _ZERO
    return None


def _solve(
    costs: np.ndarray, blocks: Iterable[sparse.sparray], lows: np.ndarray, highs: np.ndarray
) -> np.ndarray | None:
    """The cheapest solution of equations that each add up to 0, or None if there is none."""
    from scipy.optimize import linprog

    equations = sparse.hstack(list(blocks), format="csc")
    found = linprog(costs, A_eq=equations, b_eq=np.zeros(equations.shape[0]), bounds=np.column_stack([lows, highs]))
    if found.status not in (0, 2):
        raise RuntimeError(f"The audit of hidden counts failed: {found.message}")
    return found.x


def _used_rows(equations: sparse.csc_array) -> sparse.csr_array:
    rows = equations.tocsr()
    return rows[np.flatnonzero(np.diff(rows.indptr))]
