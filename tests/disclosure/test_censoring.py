import numpy as np
import pandas as pd
import pytest

from spatialsmr.core.counts import TOTAL, TOTAL_WEIGHT, likelihood_terms, parse_cells
from spatialsmr.disclosure.across_maps import conceal_across_maps
from spatialsmr.disclosure.censoring import censor
from spatialsmr.disclosure.rule import Disclosure


def counts_of(*cells, expected=10.0):
    """A cell is a count, or the bounds on one."""
    low, high = np.array([cell if isinstance(cell, tuple) else (cell, cell) for cell in cells], float).T
    exact = low == high
    columns = {"observed": np.where(exact, low, np.nan), "expected": expected}
    bounds = {"observed_low": np.where(exact, np.nan, low), "observed_high": np.where(exact, np.nan, high)}
    return pd.DataFrame(
        {**columns, "status": np.where(exact, "observed", "suppressed"), **bounds, "suppressed_cells": ""}
    )


def bounds(table):
    return table[["observed_low", "observed_high"]].fillna(-1).to_numpy().tolist()


def totals(table):
    return table[[TOTAL, TOTAL_WEIGHT]].fillna(-1).to_numpy().tolist()


def over_time(*periods, expected=4.0):
    index = pd.MultiIndex.from_product([range(len(periods[0])), range(len(periods))], names=["id", "time"])
    return counts_of(*np.transpose(periods).ravel(), expected=expected).set_axis(index)


def test_small_counts_share_one_range_and_complements_are_large():
    seen = censor(counts_of(0, (1, 9), (0, 4), (0, 15), 40, 50), np.arange(6) < 5, 10).counts
    assert bounds(seen) == [[0, 9], [0, 9], [0, 9], [0, 15], [10, np.inf], [-1, -1]]
    assert list(seen["status"]) == ["suppressed"] * 5 + ["observed"]
    assert bounds(censor(counts_of(0, (2, 18)), np.ones(2, bool), 10).counts) == [[0, 18]] * 2


def test_the_hidden_counts_of_each_layer_come_with_their_total():
    counts = over_time([4, 7, 30], [2, 15, 40])
    seen = censor(counts, np.arange(6) < 4, 10).counts
    assert totals(seen) == [[11, 1], [17, 1]] * 2 + [[-1, -1]] * 2
    assert likelihood_terms(seen).total_excess.tolist() == [11, 7]


def test_a_small_total_is_pooled_over_periods_or_else_not_given():
    pooled = censor(over_time([3, 3], [20, 8], [4, 1]), np.ones(6, bool), 10).counts
    assert totals(pooled)[:3] == [[11, 1], [28, 1], [11, 1]]
    one, other = (censor(counts_of(*cases, expected=3.0), np.ones(2, bool), 10).counts for cases in ([0, 1], [4, 5]))
    pd.testing.assert_frame_equal(one, other)
    assert totals(one) == [[6, 0.25]] * 2


def test_a_total_of_counts_that_the_source_suppressed_adds_only_what_their_bounds_do():
    def weight(*cells):
        return censor(counts_of(*cells, 50, expected=[4.0] * 6 + [50]), np.arange(7) < 6, 10).counts[TOTAL_WEIGHT][0]

    assert weight(*[(0, 9)] * 4, 5, 6) == pytest.approx(1 / 3, abs=0.01)
    assert weight(*[(3, 4)] * 4, 5, 6) > 0.9
    assert weight(*[(0, 9)] * 6) == 0


def seen_in_atlas(men):
    women, men = counts_of(12, 20, 30, 40, expected=30.0), counts_of(*men)
    tables = {"w": women, "m": men}
    tables |= {
        name: counts_of(*women["observed"] + men["observed"] + rest, expected=40.0 + rest)
        for name, rest in (("persons", 0), ("all", 25))
    }
    maps = [[("w",)], [("m",)], [("m",), ("w",)], [("persons",)]], [[("w",)], [("m",)], [("all",)]]
    found = [
        conceal_across_maps(each, lambda key: tables[key[0]], [{"all": {"w", "m"}}], Disclosure(10)) for each in maps
    ]
    return [each.seen for each in (*found[0], *found[1])]


def test_a_sum_keeps_its_visible_parts_and_no_map_sees_a_hidden_one():
    seen = seen_in_atlas(men=[3, 8, 15, 16])
    for table, other in zip(seen, seen_in_atlas(men=[9, 2, 15, 16]), strict=True):
        pd.testing.assert_frame_equal(table, other)
    for both in seen[2:4]:
        assert bounds(both) == [[12, 21], [20, 29], [-1, -1], [-1, -1]]
        assert parse_cells(both["suppressed_cells"][0]) == [(0, 9, 0.25)]
    assert bounds(seen[-1])[0] == [12 + 20, 12 + 9 + 29]
