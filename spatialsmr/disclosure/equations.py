"""Gathering counts, their sums and the equations between them into a system that can be audited.

Each count or sum gets a number, its place in the system. Where there is no count that is -1, and equations skip it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spatialsmr.disclosure.audit import System

# Some numbers, the equation that each is in, and their sign there.
Term = tuple[np.ndarray, np.ndarray, float]


class Equations:
    def __init__(self, below: int) -> None:
        self._below, self._values, self._rows = below, np.empty(0), 0
        self._marks: list[tuple[np.ndarray, ...]] = []
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, counts: np.ndarray, hidden: np.ndarray, cost: Any, *, is_fixed: Any = False) -> np.ndarray:
        """Counts that are shown unless they are ``hidden``. A reader is taken to know which of those are small."""
        is_small, is_free = counts < self._below, ~np.asarray(is_fixed)
        can_fall = is_free & (counts > np.where(is_small, 0, self._below))
        can_rise = is_free & ~(is_small & (counts >= self._below - 1))
        return self._add(counts, hidden, hidden & is_small & is_free, cost, can_fall, can_rise)

    def add_unshown(self, counts: np.ndarray, *, is_secret: bool) -> np.ndarray:
        """Counts that no result shows. With ``is_secret``, the small ones must not follow from the rest either."""
        return self._add(counts, True, is_secret & (counts < self._below), 0.0, counts > 0, True)

    def add_sums(self, parts: np.ndarray, code: np.ndarray, cost: float, hidden: np.ndarray) -> np.ndarray:
        """The sum of the parts with each code, shown unless it is ``hidden``."""
        totals = self._totals(parts, code, len(hidden))
        return self._define(self.add(totals, hidden, cost), parts, code)

    def add_assumed(self, parts: np.ndarray, code: np.ndarray, cost: float) -> None:
        """Sums that a reader is taken to know, unless they are small."""
        totals = self._totals(parts, code)
        totals = np.where(totals >= self._below, totals, np.nan)
        self._define(self._add(totals, False, False, cost, True, True), parts, code)

    def add_secrets(self, parts: np.ndarray, code: np.ndarray, *, of_small: bool = False) -> None:
        """Sums that must not follow from the rest if they are small; with ``of_small``, of the small parts alone."""
        parts = np.where(self._values[parts] < self._below, parts, -1) if of_small else parts
        totals = self._totals(parts, code)
        self._define(self.add_unshown(np.where(totals < self._below, totals, np.nan), is_secret=True), parts, code)

    def require(self, terms: Sequence[Term], count: int) -> None:
        """Add ``count`` equations, in each of which the terms add up to 0."""
        for numbers, rows, sign in terms:
            used = numbers >= 0
            self._entries.append((self._rows + rows[used], numbers[used], np.full(used.sum(), sign)))
        self._rows += count

    def system(self) -> System:
        rows, numbers, signs = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((signs, (rows, numbers)), shape=(self._rows, len(self._values)))
        return System(matrix, *map(np.concatenate, zip(*self._marks, strict=True)))

    def _add(self, values: np.ndarray, *marks: Any) -> np.ndarray:
        """``marks`` are the other fields of a ``System``."""
        exists, numbers = ~np.isnan(values), np.full(len(values), -1)
        numbers[exists] = len(self._values) + np.arange(exists.sum())
        self._values = np.r_[self._values, values[exists]]
        self._marks.append(tuple(np.broadcast_to(mark, values.shape)[exists] for mark in marks))
        return numbers

    def _totals(self, parts: np.ndarray, code: np.ndarray, size: int = 0) -> np.ndarray:
        """Blank where there is no part."""
        used, size = parts >= 0, size or int(code.max(initial=-1)) + 1
        totals = np.bincount(code[used], self._values[parts[used]], size)
        return np.where(np.bincount(code[used], minlength=size) > 0, totals, np.nan)

    def _define(self, sums: np.ndarray, parts: np.ndarray, code: np.ndarray) -> np.ndarray:
        self.require([(np.where(sums[code] >= 0, parts, -1), code, 1.0), (sums, np.arange(len(sums)), -1.0)], len(sums))
        return sums
