import numpy as np
import pandas as pd
import pytest

from spatialsmr.core.counts import TOTAL
from spatialsmr.disclosure.ages import hidden_sums_and_cells
from spatialsmr.disclosure.censoring import censor
from spatialsmr.disclosure.rule import rows_to_hide
from tests.disclosure.test_censoring import counts_of
from tests.disclosure.test_rule import TEN, membership, pinned


def layered(seed, **sizes):
    rng, index = np.random.default_rng(seed), pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes))
    counts = np.where(rng.random(len(index)) < 0.12, rng.integers(0, 10, len(index)), 40).astype(float)
    return pd.DataFrame({"observed": counts, "expected": rng.random(len(index))}, index)


def sums_over(table, axis):
    return membership(pd.factorize(table.index.droplevel(axis))[0])


@pytest.mark.parametrize("seed", range(8))
def test_no_total_over_areas_causes_or_periods_gives_back_a_small_count(seed):
    table = layered(seed, id=5, cause=3, time=3)
    sums = np.vstack([sums_over(table, axis) for axis in range(3)])
    assert pinned(table["observed"].to_numpy(), rows_to_hide(table, TEN), sums) == []


@pytest.mark.parametrize("seed", range(8))
def test_neither_table_by_age_gives_back_what_the_other_hides(seed):
    cells = layered(seed, id=6, age=4)
    cells.loc[0, "observed"] = [0, 1, 2, 3]
    areas = cells.groupby("id").sum()
    hidden, within = hidden_sums_and_cells(areas, cells, TEN)
    counts, by_area = cells["observed"].to_numpy(), sums_over(cells, "age")
    assert hidden[0]
    known = np.vstack([by_area[~hidden], sums_over(cells, "id")])
    assert pinned(counts, within, known) == []
    published = np.vstack([known, np.eye(len(cells))[~within]])
    assert np.linalg.matrix_rank(np.vstack([published, by_area[0]])) > np.linalg.matrix_rank(published)


def test_a_rare_cause_is_held_up_although_most_cases_are_visible():
    index = pd.MultiIndex.from_product([list("abc"), ["common", "rare"]], names=["id", "cause"])
    counts = counts_of(*[90, 4] * 3, expected=[90.0, 4.0] * 3).set_axis(index)
    censored = censor(counts, rows_to_hide(counts, TEN) & (counts["observed"] < 10).to_numpy(), 10)
    assert (censored.counts[TOTAL].dropna().tolist(), len(censored.notices)) == ([12] * 3, 1)
