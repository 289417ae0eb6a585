"""Disclosure control across maps, so that no count comes back by taking one map from another.

The slices of the table fall into blocks: those that always appear in the same maps. Every map is a sum of whole blocks,
so whatever can be had by adding and subtracting maps is too. The rule is applied to each block, and a map shows a count
only where all its blocks could. No published number then involves a hidden one.

Totals that have their own rows in the table are slices like any other, so they are tied to their parts separately.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialsmr.core.counts import MISSING, OBSERVED, SUPPRESSED
from spatialsmr.core.sums import add_tables
from spatialsmr.disclosure.censoring import censored_counts, with_counts
from spatialsmr.disclosure.rule import Disclosure, least_counts, rows_to_hide

# A level of each column that tells the maps apart, and the slices that always appear together.
Slice = tuple[str, ...]
Block = tuple[Slice, ...]
# For each column, the levels within a level.
Totals = Sequence[Mapping[str, set[str]]]


@dataclass(frozen=True)
class Concealed:
    """The areas whose counts a map hides, and its counts as a model may see them."""

    hidden: np.ndarray
    seen: pd.DataFrame


def conceal_across_maps(
    maps: Sequence[Sequence[Slice]], counts_of: Callable[[Slice], pd.DataFrame], totals: Totals, rule: Disclosure
) -> list[Concealed]:
    """Apply a rule to maps that are each given as the slices that they add up."""
    counts = {each: counts_of(each) for slices in maps for each in slices}
    block_of = _blocks(maps)
    tables = {block: add_tables([counts[each] for each in block]) for block in dict.fromkeys(block_of.values())}
    hidden = {block: rows_to_hide(table, rule) for block, table in tables.items()}
    least = {each: least_counts(table) for each, table in counts.items()}
    exact = {each: table["observed"].to_numpy(float) for each, table in counts.items()}
    sums = [*_exact_sums(exact), *_stated_sums(list(counts), totals)]

    changed = True
    while changed:
        changed = False
        for total, parts in sums:
            rest, block = least[total] - np.nansum([least[part] for part in parts], axis=0), block_of[total]
            telling = np.any([(rest > 1e-9) & (rest < rule.below), *(hidden[block_of[part]] for part in parts)], axis=0)
            telling &= (tables[block]["status"] != MISSING).to_numpy()
            if (telling & ~hidden[block]).any():
                hidden[block], changed = rows_to_hide(tables[block], rule, also=telling | hidden[block]), True

    seen = {block: censored_counts(table, hidden[block], rule.below) for block, table in tables.items()}
    for total, parts in sorted(sums, key=lambda each: np.nansum(least[each[0]])):
        block, within = block_of[total], list(dict.fromkeys(block_of[part] for part in parts))
        if len(block) == 1 and sum(map(len, within)) == len(parts):
            rest = _rest(tables[block], [tables[part] for part in within], rule.below)
            known = add_tables([*(seen[part] for part in within), rest])
            # Not where the total is hidden only as a complement, which a range would weaken.
            rows = np.any([rest["observed_low"] == 0, *(hidden[part] for part in within)], axis=0)
            rows &= hidden[block] & np.isinf(seen[block]["observed_high"].to_numpy())
            seen[block] = with_counts(seen[block], rows & (known["status"] != MISSING).to_numpy(), known)

    found = []
    for slices in maps:
        blocks = list(dict.fromkeys(block_of[each] for each in slices))
        table = add_tables([tables[each] for each in blocks])
        rows = np.any([hidden[each] for each in blocks], axis=0) & (table["status"] != MISSING).to_numpy()
        found.append(Concealed(rows_to_hide(table, rule, also=rows), add_tables([seen[each] for each in blocks])))
    return found


def _blocks(maps: Sequence[Sequence[Slice]]) -> dict[Slice, Block]:
    users: dict[Slice, tuple[int, ...]] = {}
    for place, slices in enumerate(maps):
        users |= {each: (*users.get(each, ()), place) for each in slices}
    members: dict[tuple[int, ...], Block] = {}
    for each, places in users.items():
        members[places] = (*members.get(places, ()), each)
    return {each: members[places] for each, places in users.items()}


def _rest(total: pd.DataFrame, parts: Sequence[pd.DataFrame], below: int) -> pd.DataFrame:
    """A count table of what a total holds beyond its parts, known to within ``below`` unless it is always 0."""
    cases, expected = (total[name] - sum(part[name] for part in parts) for name in ("observed", "expected"))
    cases = cases.round(9).where(cases.round(9) >= 0)
    low = cases // below * below
    if (cases > 0).any():
        counts = {"observed": np.nan, "observed_low": low, "observed_high": low + below - 1, "status": SUPPRESSED}
    else:
        counts = {"observed": low, "observed_low": np.nan, "observed_high": np.nan, "status": OBSERVED}
    table = pd.DataFrame({**counts, "expected": expected.clip(lower=0) * (cases > 0).any(), "suppressed_cells": ""})
    return table.assign(status=table["status"].mask(cases.isna(), MISSING))


def _stated_sums(slices: list[Slice], totals: Totals) -> Iterator[tuple[Slice, list[Slice]]]:
    """Each total that is known by name or was declared, with the ways in which it can be taken apart."""

    def holds(outer: Slice, inner: Slice) -> bool:
        pairs = zip(outer, inner, totals, strict=True)
        return outer != inner and all(one == other or other in within.get(one, ()) for one, other, within in pairs)

    inside = {
        total: parts
        for total in slices
        if any(label in within for label, within in zip(total, totals, strict=True))
        and (parts := [each for each in slices if holds(total, each)])
    }
    for total, parts in inside.items():
        yield total, [part for part in parts if part not in inside]
        for column in range(len(total)):
            line = [part for part in parts if _without(part, column) == _without(total, column)]
            if line:
                yield total, [part for part in line if not any(holds(other, part) for other in line)]


def _exact_sums(counts: Mapping[Slice, np.ndarray]) -> Iterator[tuple[Slice, list[Slice]]]:
    """Slices that, whatever they are called, equal a sum of others in every area: colorectal is colon plus rectum."""
    lines: dict[tuple[int, Slice], list[Slice]] = {}
    for each in counts:
        for column in range(len(each)):
            lines.setdefault((column, _without(each, column)), []).append(each)
    for line in lines.values():
        values = np.array([counts[each] for each in line])
        for place, total in enumerate(line):
            fitting = ~(values > values[place] + 1e-9).any(axis=1) & (np.nansum(values, axis=1) > 0)
            fitting[place] = False
            if (chosen := _subset_with_sum(values[fitting], values[place])) is not None:
                yield total, [line[part] for part in np.flatnonzero(fitting)[chosen]]


def _subset_with_sum(parts: np.ndarray, total: np.ndarray) -> np.ndarray | None:
    """The rows of ``parts`` that add up to ``total``, found by non-negative least squares and then checked."""
    from scipy.optimize import nnls

    if not len(parts):
        return None
    # A blank part may be a zero that was left out, or a count that is not known.
    for known in (~np.isnan(total), ~np.isnan(total + parts.sum(axis=0))):
        if known.any():
            weights, residual = nnls(np.nan_to_num(parts[:, known]).T, total[known], maxiter=100 * len(parts))
            if residual < 1e-6 and weights.any():
                return weights > 1e-6
    return None


def _without(key: Slice, column: int) -> Slice:
    return key[:column] + key[column + 1 :]
