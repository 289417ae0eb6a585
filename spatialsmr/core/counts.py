"""The count table, which the input layer and standardisation make and the models and cluster tests read.

It is a DataFrame indexed by ``id`` (text), or by ``id`` and ``time`` when there are periods, with these columns:

- ``name``, if the areas have names.
- ``observed``: the count; blank unless ``status`` is ``observed``.
- ``expected``: the expected count; it may be blank only where ``status`` is ``missing``.
- ``status``: ``observed``, ``suppressed`` or ``missing``.
- ``observed_low``, ``observed_high``: inclusive bounds on a suppressed count; otherwise blank.
- ``suppressed_cells``: where only some of an area's strata are suppressed, each one's bounds and its share of the
  area's expected count, as ``0-9@0.25;0-9@0.125``; otherwise empty. It is text so that it survives a CSV file.
- ``population``, if it is known.

Other columns are covariates. A table that is fitted under a disclosure rule also has ``TOTAL_COLUMNS``, and there
``observed_high`` may be infinite.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialsmr.core.errors import InputError, counted

OBSERVED, SUPPRESSED, MISSING = "observed", "suppressed", "missing"
# In published tables only: blanked by disclosure control.
HIDDEN = "hidden"
COUNT_COLUMNS = ("observed", "expected", "status", "observed_low", "observed_high", "suppressed_cells")
# Suppressed rows that share a group add up to its total, which counts with a weight of up to 1. Others have blanks.
TOTAL_COLUMNS = TOTAL_GROUP, TOTAL, TOTAL_WEIGHT = "_total_group", "_total", "_total_weight"
# The axes, as the levels of a count table's index are named. Those after the first are layers.
AREA, PERIOD, CAUSE, AGE = "id", "time", "cause", "age"


@dataclass(frozen=True)
class CountTable:
    """A checked count table with a row for every area in every layer, area by area.

    >>> index = pd.MultiIndex.from_product([["a", "b"], ["2020", "2021"]], names=[AREA, PERIOD])
    >>> counts = CountTable(pd.DataFrame({"expected": [1.0, 2.0, 3.0, 4.0]}, index=index))
    >>> counts.layers, counts.codes(PERIOD).tolist(), counts.grid("expected").tolist()
    (('time',), [0, 1, 0, 1], [[1.0, 2.0], [3.0, 4.0]])
    """

    rows: pd.DataFrame

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def layers(self) -> tuple[str, ...]:
        return tuple(str(name) for name in self.rows.index.names if name != AREA)

    def axis(self, name: str) -> pd.Index:
        """The labels along an axis, in order."""
        return self.rows.index.unique(name)

    def codes(self, name: str) -> np.ndarray:
        """Each row's place along an axis."""
        return pd.factorize(self.rows.index.get_level_values(name))[0]

    def grid(self, column: str) -> np.ndarray:
        """A column as an array with a dimension for each axis."""
        return self.rows[column].to_numpy().reshape([len(self.axis(name)) for name in (AREA, *self.layers)])

    @property
    def fractional(self) -> bool:
        """Whether some count is not a whole number."""
        return bool((self.rows["observed"] % 1 > 0).any())


def count_bounds(counts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each count can be: equal where it is known, and blank where it is missing."""
    known = counts["observed"]
    return known.fillna(counts["observed_low"]).to_numpy(float), known.fillna(counts["observed_high"]).to_numpy(float)


def cases_at_stake(low: np.ndarray, high: np.ndarray) -> str:
    """Counts with these bounds, for a message."""
    known, hidden = counted(low[low == high].sum(), "case"), int((high > low).sum())
    return f"{known} and {counted(hidden, 'suppressed count')}" if hidden else known


@dataclass(frozen=True)
class LikelihoodTerms:
    """A count table as likelihood terms: one exact count a row, and any number of intervals.

    ``observed`` and ``expected`` cover each row's known cells, and are both 0 where it has none.
    ``interval_total`` is the place of the known total that an interval is part of, or -1. ``total_excess`` is by how
    much each total exceeds its parts' lower bounds.
    """

    observed: np.ndarray
    expected: np.ndarray
    interval_row: np.ndarray
    interval_expected: np.ndarray
    interval_low: np.ndarray
    interval_high: np.ndarray
    interval_total: np.ndarray
    total_excess: np.ndarray
    total_weight: np.ndarray

    @property
    def has_data(self) -> np.ndarray:
        return (self.expected > 0) | (np.bincount(self.interval_row, minlength=len(self.expected)) > 0)


def format_cells(cells: Iterable[tuple[float, float, float]]) -> str:
    """Write (low, high, share of the area's expected count) for the ``suppressed_cells`` column."""
    return ";".join(f"{low:.0f}-{high:.0f}@{float(share)!r}" for low, high, share in cells)


def parse_cells(text: str) -> list[tuple[float, float, float]]:
    cells = []
    try:
        for cell in text.split(";"):
            bounds, share = cell.split("@")
            low, high = bounds.split("-")
            cells.append((float(low), float(high), float(share)))
    except ValueError:
        raise InputError(
            f'Column "suppressed_cells" holds "{text}", which is not of the form 0-9@0.25;0-9@0.125. '
            "Compute the expected counts again."
        ) from None
    return cells


def likelihood_terms(counts: pd.DataFrame) -> LikelihoodTerms:
    """Split a count table into exact and interval terms. Cells that expect no case carry no information."""
    status = counts["status"].to_numpy()
    total = counts["expected"].to_numpy(float)
    observed = np.where(status == OBSERVED, counts["observed"].to_numpy(float), 0.0)
    expected = np.where(status == OBSERVED, total, 0.0)
    lows, highs = counts["observed_low"].to_numpy(float), counts["observed_high"].to_numpy(float)
    texts = counts["suppressed_cells"].to_numpy()

    intervals: list[tuple[float, float, float, float]] = []
    for row in np.flatnonzero(status == SUPPRESSED).tolist():
        text = texts[row]
        cells = parse_cells(text) if isinstance(text, str) and text else [(lows[row], highs[row], 1.0)]
        known_share = 1 - sum(share for _, _, share in cells)
        if known_share > 1e-12:
            observed[row] = lows[row] - sum(low for low, _, _ in cells)
            expected[row] = total[row] * known_share
        intervals.extend((row, total[row] * share, low, high) for low, high, share in cells if total[row] * share > 0)
    rows, cell_expected, low, high = np.array(intervals, dtype=float).reshape(-1, 4).T.copy()
    rows = rows.astype(np.int64)
    return LikelihoodTerms(observed, expected, rows, cell_expected, low, high, *_totals(counts, rows))


def _totals(counts: pd.DataFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For intervals in these rows, the last three fields of ``LikelihoodTerms``."""
    if TOTAL_GROUP not in counts:
        return np.full(len(rows), -1), np.empty(0), np.empty(0)
    place, groups = pd.factorize(counts[TOTAL_GROUP].to_numpy()[rows])
    by_group = counts.groupby(TOTAL_GROUP)
    excess = by_group[TOTAL].first() - by_group["observed_low"].sum()
    return place, excess[groups].to_numpy(float).clip(0), by_group[TOTAL_WEIGHT].first()[groups].to_numpy(float)


def row_labels(index: pd.Index) -> list[str]:
    """Name rows of a count table in a message: the id, and its layers if it has any."""
    return [f"{row[0]} in {' / '.join(row[1:])}" if isinstance(row, tuple) else str(row) for row in index]
