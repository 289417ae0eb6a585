"""The counts as a model may see them: all that a reader knows of the hidden ones, and no more.

Whether a count is hidden depends on its value, so leaving hidden counts out would bias the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr.core.censored import interval_moments_array
from spatialsmr.core.counts import (
    AGE,
    CAUSE,
    COUNT_COLUMNS,
    MISSING,
    SUPPRESSED,
    TOTAL_COLUMNS,
    count_bounds,
    likelihood_terms,
)
from spatialsmr.core.notices import Notice
from spatialsmr.disclosure.rule import layer_codes, least_counts

UNKNOWN = {
    "observed": np.nan,
    "status": MISSING,
    "observed_low": np.nan,
    "observed_high": np.nan,
    "suppressed_cells": "",
}
# A small total stands in as its expected count, with as much weight as this many cases have.
_VAGUE_CASES = 1.5
_MOSTLY_HIDDEN = Notice(
    "Most of a map's expected cases are in counts that are hidden, so its smoothed values can show little of any "
    "pattern. Larger areas or longer periods would show more.",
    public=True,
    weighty=True,
)


@dataclass(frozen=True)
class Censored:
    """A count table to fit, and what readers should know of the result."""

    counts: pd.DataFrame
    notices: list[Notice]


def ranged(low: Any, high: Any) -> dict[str, Any]:
    """The columns of a count that is known only by these bounds."""
    return UNKNOWN | {"status": SUPPRESSED, "observed_low": low, "observed_high": high}


def censored_counts(counts: pd.DataFrame, hidden: np.ndarray, below: int) -> pd.DataFrame:
    """A small count becomes "under N", and a complement "N or more".

    Small counts share one range, or a zero could be told from a count that the source gave as 1 to 9. It is wider than
    the rule's if the source suppressed some of their strata. Bounds from the source that say even less are kept.
    """
    (low, high), least = count_bounds(counts), least_counts(counts)
    telling = hidden & (least < below) & ((low > 0) | (high < below - 1))
    table = with_counts(counts, hidden & (least >= below), ranged(below, np.inf))
    return with_counts(table, telling, ranged(0, np.ceil(high[telling].max(initial=below - 1))))


def with_counts(counts: pd.DataFrame, rows: np.ndarray, source: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """A count table in which these rows have the counts, or bounds, of ``source``."""
    return counts.assign(
        **{name: counts[name].mask(rows, source[name]) for name in COUNT_COLUMNS if name != "expected"}
    )


def censor(counts: pd.DataFrame, hidden: np.ndarray, below: int, *, seen: pd.DataFrame | None = None) -> Censored:
    """What to fit in place of ``counts``. Hidden rows come from ``seen``, by default their ``censored_counts``."""
    table = censored_counts(counts, hidden, below) if seen is None else with_counts(counts, hidden, seen)
    expected = np.where(np.isnan(least_counts(counts)), 0, counts["expected"].to_numpy(float))
    parts = hidden & (table["status"] == SUPPRESSED).to_numpy() & (expected > 0)
    totals = dict(zip(TOTAL_COLUMNS, np.where(parts, _totals(counts, table, parts, below), np.nan), strict=True))
    cause = _codes(counts, CAUSE)
    is_mostly_hidden = (np.bincount(cause, expected * hidden) > np.bincount(cause, expected) / 2).any()
    return Censored(table.assign(**totals), [_MOSTLY_HIDDEN] * bool(is_mostly_hidden))


def _totals(counts: pd.DataFrame, seen: pd.DataFrame, parts: np.ndarray, below: int) -> np.ndarray:
    """Each row's ``TOTAL_COLUMNS``. The hidden ``parts`` of a layer add up to its total less its visible counts.

    Ranges alone say little of a layer that is almost wholly hidden, and its total is no secret unless it is small.
    Small ones are pooled over periods; if that is small too, a vague total keeps the risk from sinking to nothing.
    """
    layer, series = layer_codes(counts), _codes(counts, CAUSE, AGE)
    risk = _risk_by_layer(counts, layer)
    (cases, doubt), (_, spread) = _moments(counts, risk), _moments(seen, risk)
    is_small = np.bincount(layer, np.where(parts, cases, 0)) < below
    group = pd.factorize(np.where(is_small[layer], -1 - series, layer))[0]
    total, doubt, spread, expected = (
        np.bincount(group, np.where(parts, each, 0)) for each in (cases, doubt, spread, counts["expected"])
    )
    # Where the source suppressed some counts the total is itself an estimate, and adds only what their bounds do.
    total = np.where(doubt > 0, total.round(), total.round(9))
    weight = np.where(doubt > 0, (1 - doubt / np.maximum(spread, 1e-300)).clip(0).round(2), 1.0)

    is_secret, vague = total < below, np.clip(expected, 1e-9, below - 1)
    total = np.where(is_secret, vague, total)
    weight *= np.where(is_secret, np.minimum(_VAGUE_CASES / vague, 1), 1)
    return np.array([group, total[group], weight[group]])


def _risk_by_layer(counts: pd.DataFrame, layer: np.ndarray) -> np.ndarray:
    """For each row, its layer's cases over those expected, with a suppressed count at its mean given its bounds."""
    expected = np.bincount(layer, np.where(counts["status"] == MISSING, 0, counts["expected"]))
    risk = np.ones(len(layer))
    for _ in range(30 if (counts["status"] == SUPPRESSED).any() else 1):
        risk = (np.bincount(layer, _moments(counts, risk)[0]) / np.maximum(expected, 1e-300))[layer]
    return risk


def _moments(counts: pd.DataFrame, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each row's count, given its bounds and these risks."""
    terms, size = likelihood_terms(counts), len(counts)
    rows = terms.interval_row
    _, mean, variance = interval_moments_array(
        terms.interval_expected * risk[rows], terms.interval_low, terms.interval_high
    )
    return terms.observed + np.bincount(rows, mean, size), np.bincount(rows, variance, size)


def _codes(counts: pd.DataFrame, *axes: str) -> np.ndarray:
    """A code for each row, shared by those with the same labels on such of these axes as the table has."""
    present = [axis for axis in axes if axis in counts.index.names]
    return counts.groupby(level=present, sort=False).ngroup().to_numpy() if present else np.zeros(len(counts), np.intp)
