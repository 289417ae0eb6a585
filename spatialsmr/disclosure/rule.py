"""Disclosure rules, and the rows of a table that a rule hides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialsmr.core.counts import COUNT_COLUMNS
from spatialsmr.core.errors import InputError, require_choice
from spatialsmr.disclosure.complements import add_complements

Preset = Literal["nchs", "wonder", "uscs", "england"]
NOT_FOR_RELEASE = "Not for release: no disclosure rule was applied, so small counts are shown or can be worked out."
REFITTED = "The model saw the hidden counts only as ranges, with their total over the map."
# Allows for expected counts that were rounded.
_SAME_TOTAL = 0.1


@dataclass(frozen=True)
class Disclosure:
    """Hide counts under ``below``, zero included, and flag those under ``unreliable_below``.

    With ``refit``, smoothed values come from a model that is not given the hidden counts.
    """

    below: int
    unreliable_below: int = 0
    least_population: int = 0
    hide_smoothed: bool = False
    source: str = ""
    refit: bool = True

    @property
    def description(self) -> str:
        """The rule, for readers. It does not say which or how many counts are complements."""
        source = f" ({self.source})" if self.source else ""
        figures = ", raw ratios and smoothed values" if self.hide_smoothed else " and raw ratios"
        return (
            f"Counts under {self.below} are hidden{source}, with their expected counts{figures}. Larger counts are "
            "hidden too where a total would otherwise reveal a small one."
        )

    @property
    def description_with_model(self) -> str:
        return f"{self.description} {REFITTED}" if self.refit else self.description

    @property
    def warning_without_refit(self) -> str:
        danger = "carry a trace of them" if self.hide_smoothed else "let a statistician recover most of them"
        return (
            f"The smoothed values were fitted to the hidden counts, and {danger}. To prevent that, leave out "
            "--no-refit (refit=False)."
        )


PRESETS = {
    # From 10 events up an exact interval is at most 136% of the rate, so the standard's 160% rule never bites.
    "nchs": Disclosure(10, least_population=10, source="the NCHS standard for rates"),
    "wonder": Disclosure(10, unreliable_below=21, source="the CDC WONDER rule"),
    "uscs": Disclosure(16, source="the US Cancer Statistics rule"),
    "england": Disclosure(10, source="the rule for standardised rates in England"),
}


def disclosure_rule(
    suppress_below: int | None = None,
    disclosure: str | None = None,
    *,
    hide_smoothed: bool = False,
    refit: bool | None = None,
) -> Disclosure | None:
    """The rule that these options ask for, or None if they ask for none. A number may tighten a preset."""
    if suppress_below is not None and (not isinstance(suppress_below, int | np.integer) or suppress_below < 2):
        raise InputError(
            f"--suppress-below must be a whole number, 2 or more, not {suppress_below}: a hidden count under 1 "
            "could only be 0. Leave it out to hide nothing."
        )
    if disclosure is not None:
        require_choice("disclosure preset", disclosure, PRESETS)
        rule = PRESETS[disclosure]
    elif suppress_below is not None:
        rule = Disclosure(int(suppress_below))
    elif hide_smoothed or refit:
        flag = "--hide-smoothed" if hide_smoothed else "--refit"
        raise InputError(f"{flag} needs a rule. Give --suppress-below N or --disclosure PRESET too.")
    else:
        return None
    below = int(suppress_below or rule.below)
    if below < rule.below:
        raise InputError(
            f'The preset "{disclosure}" hides counts under {rule.below}, so --suppress-below {below} would break it. '
            "Give one or the other."
        )
    source = f"stricter than {rule.source}" if below > rule.below else rule.source
    return replace(rule, below=below, source=source, hide_smoothed=hide_smoothed, refit=refit is None or bool(refit))


def rows_to_hide(
    table: pd.DataFrame, rule: Disclosure | None, *, groups: Sequence[ArrayLike] = (), also: np.ndarray | None = None
) -> np.ndarray:
    """The rows whose ``observed`` is small or that are in ``also``, and enough others that no total gives one back.

    A reader is assumed to know the sums along each axis of the index: over areas, and over periods, causes or ages.
    So too, in each layer, the totals of ``groups``, each of which has a label for every row (such as its region), and
    those that the expected counts give away.
    """
    if rule is None:
        return np.zeros(len(table), bool)
    counts = least_counts(table)
    small = (counts < rule.below) | (numbers_in(table, "population") < rule.least_population) & ~np.isnan(counts)
    totals, series = known_totals(table, groups)
    small = small if also is None else small | also
    return add_complements(small, counts, numbers_in(table, "expected"), rule.below, totals, list(series.values()))


def known_totals(
    table: pd.DataFrame, groups: Sequence[ArrayLike] = ()
) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """Codes of the rows that add up to a known total: within layers, the whole layer last; and along each axis."""
    layers = layer_codes(table)
    labels = [pd.factorize(np.asarray(group), use_na_sentinel=False)[0] for group in groups]
    totals = [label * (layers.max(initial=0) + 1) + layers for label in (*labels, *_standardised_within(table))]
    series = {str(name): sums_over(table, axis) for axis, name in enumerate(table.index.names) if axis}
    return [*totals, layers], {name: code for name, code in series.items() if code.max() + 1 < len(code)}


def _standardised_within(table: pd.DataFrame) -> Iterator[np.ndarray]:
    """The codes of each column in whose every group the expected counts add up to the observed, and so state them."""
    surplus = np.nan_to_num(numbers_in(table, "observed") - numbers_in(table, "expected"))
    for name in table.columns.difference([*COUNT_COLUMNS, "geometry"], sort=False):
        column = table[name].astype(str) if table[name].dtype == object else table[name]
        code = pd.factorize(column, use_na_sentinel=False)[0]
        if 0 < code.max(initial=0) < len(table) / 2 and (np.abs(np.bincount(code, surplus)) < _SAME_TOTAL).all():
            yield code


def least_counts(table: pd.DataFrame) -> np.ndarray:
    """Each row's count, or its lower bound if the source suppressed it; NaN if there is none.

    Where no case can occur, the zero is no secret. Hidden, it would seem to protect another count and would not.
    """
    observed = numbers_in(table, "observed")
    counts = np.where(np.isnan(observed), numbers_in(table, "observed_low"), observed)
    return np.where((observed == 0) & (numbers_in(table, "expected") == 0), np.nan, counts)


def sums_over(table: pd.DataFrame, axis: int) -> np.ndarray:
    """A code for each row, shared by those that differ only in this level of the index."""
    return pd.factorize(table.index.droplevel(axis))[0] if table.index.nlevels > 1 else np.zeros(len(table), np.intp)


def layer_codes(table: pd.DataFrame) -> np.ndarray:
    """Each row's map: its period, cause and age."""
    return sums_over(table, 0)


def numbers_in(table: pd.DataFrame, column: str) -> np.ndarray:
    """A column as floats, blank where the table has no such numbers."""
    values = table[column] if column in table else pd.Series(np.nan, table.index)
    return pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
