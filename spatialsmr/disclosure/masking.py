"""Blanking whatever would give back a hidden count, in tables of areas, regions, trends and verdicts."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialsmr.core.counts import HIDDEN, OBSERVED
from spatialsmr.disclosure.rule import Disclosure, layer_codes, least_counts, numbers_in

WITHHELD_VERDICT = "The details are left out, since they could reveal a hidden count."
# A hidden row keeps these and loses every other column, so that a column added later is safe by default.
_LABELS = ("id", "name", "time", "cause", "age", "region", "n_areas", "status", "has_data", "converged", "geometry")
_RISKS = ("mean", "median", "lower", "upper")
_PROBABILITIES = ("p_exceed", "p_relative", "p_patch", "dsr_p_exceed")
_LEAST_RELIABLE_POPULATION = 1000
# These need no treatment, or have had theirs by now. Any table that is in neither list stays private.
_WHOLE_TABLES = ("parameters", "rate_ratios", "correlations", "causes", "patches", "ages", "regions")
_TREATED_TABLES = ("trend", "area_trends", "shared")
# Its verdict says how many counts are zero, which may be all the hidden ones.
_CHECK_OF_ZEROS = "zeros"


def mask_rows(table: pd.DataFrame, hidden: np.ndarray | None, rule: Disclosure | None) -> pd.DataFrame:
    """Give these rows the status ``hidden``, and blank all but their labels and smoothed values, which are rounded.

    The smoothed values are the ``mean``, ``median``, ``lower`` and ``upper`` of ``rr_``, ``rate_``, ``dsr_`` and
    ``relative_``, their probabilities, ``signal`` and life expectancies. A table that has them gains the column
    ``unreliable``. Notices and checksums leave ``attrs``.
    """
    hidden = np.zeros(len(table), bool) if hidden is None else hidden
    if rule is None:
        result = table.copy()
    else:
        table = without_rates(table, few_expected(table, rule), "rate", "dsr")
        result = _masked(table, hidden, {} if rule.hide_smoothed else _rounded_smoothed(table))
        result["status"] = np.where(hidden, HIDDEN, table.get("status", OBSERVED))
        if "has_data" in table:  # or it would show which hidden rows the model did not see
            result["has_data"] |= hidden
    if "rr_lower" in table and "rr_upper" in table:
        result["unreliable"] = _unreliable(table, hidden, rule)
    return result


def few_expected(table: pd.DataFrame, rule: Disclosure) -> np.ndarray:
    """The rows of each layer that expects few cases on the whole map."""
    layers = layer_codes(table)
    return np.bincount(layers, np.nan_to_num(numbers_in(table, "expected")))[layers].round(6) < rule.below


def without_rates(table: pd.DataFrame, rows: np.ndarray, *kinds: str) -> pd.DataFrame:
    """A rate over its risk is the whole map's expected rate, which gives the map's total, small as that may be."""
    names = [f"{kind}_{summary}" for kind in kinds for summary in _RISKS]
    return table.assign(**{name: table[name].mask(rows) for name in names if name in table})


def mask_tables(tables: dict[str, pd.DataFrame], hidden: pd.Index, rule: Disclosure) -> dict[str, pd.DataFrame]:
    """Treat the slopes and the shared risks of the areas in ``hidden`` as their other smoothed values are treated."""
    tables = {name: table for name, table in tables.items() if name in (*_WHOLE_TABLES, *_TREATED_TABLES)}
    if "trend" in tables:
        # These totals skip suppressed counts, so they are not the ones that the complements protect.
        tables["trend"] = tables["trend"].drop(columns=["observed", "expected"], errors="ignore")
    if (table := tables.get("area_trends")) is not None:
        kept: dict[str, ArrayLike] = {
            name: _significant(numbers_in(table, name), 2) for name in table if "slope" in name
        }
        kept |= {"p_faster": _coarse_probability(numbers_in(table, "p_faster")), "signal": table["signal"]}
        rows = table.index.isin(hidden, level="id")
        table = table.assign(has_data=table["has_data"] | rows)
        tables["area_trends"] = _masked(table, rows, {} if rule.hide_smoothed else kept)
    if (table := tables.get("shared")) is not None:
        rounded = {} if rule.hide_smoothed else _rounded_smoothed(table)
        tables["shared"] = _masked(table, table.index.isin(hidden), rounded)
    return tables


def mask_verdicts(checks: pd.DataFrame, hidden: pd.DataFrame) -> pd.DataFrame:
    """Keep only the status of the verdict on zeros, and of any that names one of the ``hidden`` rows."""
    labels = {*hidden.index.get_level_values("id"), *hidden.get("name", pd.Series()).dropna().astype(str)}

    def is_safe(name: str, verdict: str) -> bool:
        # A short number is a figure, not an id.
        named = (label for label in labels if label in verdict and not re.fullmatch(r"\d{0,3}", label))
        words = (rf"(?<!\w){re.escape(label)}(?!\w)" for label in named)
        return name != _CHECK_OF_ZEROS and not any(re.search(word, verdict) for word in words)

    safe = [is_safe(str(name), str(verdict)) for name, verdict in checks["verdict"].items()]
    return checks.assign(verdict=checks["verdict"].where(safe, WITHHELD_VERDICT))


def _masked(table: pd.DataFrame, hidden: np.ndarray, kept: dict[str, ArrayLike]) -> pd.DataFrame:
    result = table.copy()
    result.attrs = {key: table.attrs[key] for key in ("level", "threshold", "converged") if key in table.attrs}
    if hidden.any():
        for name in table.columns.difference(_LABELS, sort=False):
            result[name] = table[name].mask(hidden, kept.get(name, np.nan))
    return result


def _rounded_smoothed(table: pd.DataFrame) -> dict[str, ArrayLike]:
    kept: dict[str, ArrayLike] = {"signal": table["signal"]} if "signal" in table else {}
    for summary in _RISKS:
        if f"rr_{summary}" in table:
            risk = numbers_in(table, f"rr_{summary}")
            kept[f"rr_{summary}"] = rounded = _coarse_risk(risk, summary)
            # Rounded by itself, a rate would give the risk one more digit.
            with np.errstate(invalid="ignore"):
                rates = numbers_in(table, f"rate_{summary}") / risk * rounded
            kept[f"rate_{summary}"] = _significant(rates, 4)
        kept[f"dsr_{summary}"] = _significant(numbers_in(table, f"dsr_{summary}"), 3)
        kept[f"relative_{summary}"] = _coarse_risk(numbers_in(table, f"relative_{summary}"), summary)
    kept |= {name: numbers_in(table, name).round(1) for name in table if str(name).startswith("life_expectancy")}
    return kept | {name: _coarse_probability(numbers_in(table, name)) for name in _PROBABILITIES}


def _coarse_risk(risk: np.ndarray, summary: str) -> np.ndarray:
    """To two decimals (more under 0.1): limits outwards, and estimates towards 1 so that none changes class."""
    scale = 10.0 ** np.maximum(2, 1 - np.floor(np.log10(np.where(risk > 0, risk, 1))))
    upwards = {"lower": False, "upper": True}.get(summary, risk < 1)
    steps = np.round(risk * scale, 9)
    return np.where(upwards, np.ceil(steps), np.floor(steps)) / scale


def _coarse_probability(values: np.ndarray) -> np.ndarray:
    """To two decimals, towards one half, so that no area gains or loses a signal."""
    return np.round(0.5 + np.trunc(np.round((values - 0.5) * 100, 9)) / 100, 2)


def _significant(values: np.ndarray, digits: int) -> np.ndarray:
    rounded, known = values.copy(), ~np.isnan(values)
    rounded[known] = [float(f"{value:.{digits}g}") for value in values[known].tolist()]
    return rounded


def _unreliable(table: pd.DataFrame, hidden: np.ndarray, rule: Disclosure | None) -> np.ndarray:
    """The rule of the RSTr package: an interval wider than the median, or a population under 1,000."""
    centre = numbers_in(table, "rr_median" if "rr_median" in table else "rr_mean")
    flagged = numbers_in(table, "rr_upper") - numbers_in(table, "rr_lower") > centre
    flagged |= numbers_in(table, "population") < _LEAST_RELIABLE_POPULATION
    if rule is None:
        return flagged
    if rule.unreliable_below:  # every hidden row, or the flag would tell the complements from the small counts
        flagged |= hidden | (least_counts(table) < rule.unreliable_below)
    return flagged | hidden if rule.hide_smoothed else flagged
