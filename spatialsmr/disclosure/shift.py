"""How far a fit without the hidden counts lies from the fit to every count. All of this is for the analyst alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spatialsmr.core.counts import AREA
from spatialsmr.core.errors import InputError, counted, list_some

# A shift is systematic if it is larger than this share, and lies outside an interval with this probability.
MOST_SHIFT, _CERTAINTY = 0.05, 0.99


@dataclass(frozen=True)
class Shift:
    """The median and the largest change in an estimate, as shares of the full fit's, and the signals that changed."""

    typical: float
    largest: float
    signals_changed: int
    estimates: int

    @classmethod
    def between(cls, full: pd.DataFrame, protected: pd.DataFrame) -> Self:
        """From two tables of areas."""
        column = "dsr_mean" if "dsr_mean" in full else "rr_mean"
        moves = np.abs(protected[column].to_numpy() / full[column].to_numpy() - 1)
        changed = int((protected["signal"].to_numpy() != full["signal"].to_numpy()).sum())
        return cls(float(np.nanmedian(moves)), float(np.nanmax(moves)), changed, len(full))

    def __str__(self) -> str:
        return (
            f"Against the fit to every count, the estimates moved by {self.typical:.1%} (the median) and at most "
            f"{self.largest:.1%}, and {self.signals_changed:,} of {counted(self.estimates, 'signal')} changed."
        )


def level_limits(draws: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """The limits of each layer's level, and last of all layers'. ``has_data`` is by (area, layer)."""
    levels = np.array([_levels(draw, has_data) for draw in draws[:: max(len(draws) // 2000, 1)]])
    return np.quantile(levels, [(1 - _CERTAINTY) / 2, (1 + _CERTAINTY) / 2], axis=0)


def require_no_shift(
    cells: pd.Index, full: np.ndarray, protected: np.ndarray, has_data: np.ndarray, limits: np.ndarray
) -> None:
    """Stop if a layer's level, its mean risk over the areas, has moved further than the hidden counts can explain.

    ``full`` and ``protected`` are each cell's mean risk, and ``limits`` are the protected fit's ``level_limits``.
    """
    before, after = _levels(full, has_data), _levels(protected, has_data)
    shifted = (np.abs(after - before) > MOST_SHIFT * before) & ((before < limits[0]) | (before > limits[1]))
    if shifted.any():
        layers = cells.to_frame().drop(columns=AREA).head(has_data.shape[1]).to_numpy(str)
        names = [*(" / ".join(labels) or "the map" for labels in layers), "the map"]
        moves = {names[at]: f"{names[at]} by {after[at] / before[at] - 1:+.0%}" for at in np.flatnonzero(shifted)}
        raise InputError(
            f"Without the hidden counts, the mean risk would shift: {list_some(moves.values())}. Those estimates would "
            "be wrong, so they are not published. Fit larger areas, longer periods or wider groups, so that less is "
            "hidden."
        )


def _levels(risks: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    sums, sizes = (risks.reshape(has_data.shape) * has_data).sum(axis=0), has_data.sum(axis=0)
    return np.append(sums, sums.sum()) / np.append(sizes, sizes.sum()).clip(1)
