import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialsmr import join_counts
from spatialsmr.atlas.planning import Map
from spatialsmr.atlas.running import run_atlas
from spatialsmr.disclosure.across_maps import conceal_across_maps
from spatialsmr.disclosure.rule import Disclosure
from tests.atlas.projects import AREAS, long_table, published_table, write_project

BELOW = 5


def is_determined(target, known):
    """Whether a sum of cells is a linear combination of the published sums."""
    return len(known) > 0 and np.linalg.matrix_rank([*known, target]) == np.linalg.matrix_rank(known)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sets(st.frozensets(st.integers(0, 3), min_size=1), min_size=2, max_size=7), st.integers(0, 99))
def test_no_combination_of_overlapping_maps_and_their_totals_gives_back_a_small_or_hidden_count(subsets, seed):
    areas = AREAS.iloc[:7]
    cells = np.random.default_rng(seed).poisson(7, (4, len(areas)))
    tables = {
        (str(k),): join_counts(areas, pd.DataFrame({"observed": row, "expected": 7.0}, areas.index))
        for k, row in enumerate(cells)
    }
    maps = {Map(("c",), (str(sorted(s)),), tuple((str(k),) for k in sorted(s))): s for s in subsets}
    concealed = conceal_across_maps([map.slices for map in maps], tables.__getitem__, [{}], Disclosure(BELOW))
    hidden = {map: each.hidden for map, each in zip(maps, concealed, strict=True)}

    def weights(parts, places):
        return np.outer(np.isin(range(4), list(parts)), np.isin(range(len(areas)), places)).ravel().astype(float)

    known = [weights(parts, [area]) for map, parts in maps.items() for area in np.flatnonzero(~hidden[map])]
    known += [weights(parts, range(len(areas))) for parts in maps.values()]
    small = [
        weights(parts, [area])
        for size in (1, 2, 3, 4)
        for parts in itertools.combinations(range(4), size)
        for area in np.flatnonzero(cells[list(parts)].sum(axis=0) < BELOW)
    ]
    blanked = [weights(parts, [area]) for map, parts in maps.items() for area in np.flatnonzero(hidden[map])]
    assert not any(is_determined(target, known) for target in [*small, *blanked])


def with_total(table, column, label, parts, beyond=0):
    keys = [name for name in ("cause", "sex", "id") if name != column]
    total = table[table[column].isin(parts)].groupby(keys, as_index=False)[["observed", "expected"]].sum()
    return pd.concat([table, total.assign(**{column: label}, observed=total["observed"] + beyond)])


@pytest.mark.parametrize(
    ("label", "in_table", "beyond", "extra"),
    [
        ("Bowel", False, 0, '[combine.cause]\nBowel = ["colon", "rectum"]'),
        ("Bowel", True, 0, ""),
        ("Bowel", True, 30, '[totals.cause]\nBowel = ["colon", "rectum"]'),
        ("All cancers", True, 30, ""),
    ],
)
def test_a_total_is_hidden_wherever_a_part_is(tmp_path, fitted, undrawn, label, in_table, beyond, extra):
    table = long_table(["colon", "rectum"], ["male"], expected=9)
    table = with_total(table, "cause", label, ["colon", "rectum"], beyond) if in_table else table
    run_atlas(write_project(tmp_path, table, extra=extra), tmp_path / "out", suppress_below=BELOW)
    shown = published_table(tmp_path / "out").pivot(index="id", columns="cause", values="observed")
    lacks_part = shown[["colon", "rectum"]].isna().any(axis=1)
    assert 0 < lacks_part.sum() < len(shown)
    assert shown[label].isna().equals(lacks_part)
    assert shown.min().min() >= BELOW


def test_a_total_is_hidden_where_it_exceeds_its_parts_by_a_small_count(tmp_path, fitted, undrawn):
    table = with_total(long_table(["lung"], expected=80), "sex", "Persons", ["female", "male"])
    table.loc[(table["sex"] == "Persons") & (table["id"] == "a7"), "observed"] += 1  # of unknown sex
    run_atlas(write_project(tmp_path, table), tmp_path / "out", suppress_below=BELOW)
    hidden = published_table(tmp_path / "out").query("status == 'hidden'")
    assert set(hidden["sex"]) == {"Persons"}
    assert "a7" in set(hidden["id"])


def test_a_sum_whose_parts_are_not_published_is_judged_by_itself(tmp_path, fitted, undrawn):
    table = long_table(["lung"], expected=80)
    table.loc[0, "observed"] = 1
    extra = '[combine.sex]\nBoth = ["female", "male"]\n[only]\nsex = ["Both"]'
    run_atlas(write_project(tmp_path, table, extra=extra), tmp_path / "out", suppress_below=BELOW)
    assert published_table(tmp_path / "out")["observed"].sum() == table["observed"].sum()


def test_an_unnamed_total_is_found_despite_counts_suppressed_at_source(tmp_path, fitted, undrawn):
    table = with_total(long_table(["colon", "rectum"], ["male"], expected=80), "cause", "Bowel", ["colon", "rectum"])
    table = table.reset_index(drop=True).astype({"observed": object})
    table.loc[0, "observed"] = "1-200"
    run_atlas(write_project(tmp_path, table, hide_smoothed=True), tmp_path / "out", suppress_below=BELOW)
    rows = published_table(tmp_path / "out").query("id == 'a0'").set_index("cause")
    assert rows["status"].to_dict() == {"Bowel": "hidden", "colon": "hidden", "rectum": "observed"}
    assert rows["rr_mean"].isna().equals(rows["status"] == "hidden")


def test_by_default_no_published_number_depends_on_a_hidden_count(tmp_path, fitted, undrawn):
    def published(name, small, **options):
        table = long_table(["lung"], expected=40)
        table.loc[[0, 1], "observed"] = small
        table = with_total(table, "sex", "Persons", ["female", "male"])
        path = write_project(tmp_path / name, table, extra='[combine.sex]\nBoth = ["female", "male"]')
        maps = run_atlas(path, tmp_path / name / "out", suppress_below=BELOW, **options)
        return published_table(tmp_path / name / "out"), list(maps["reused"])

    one, other = published("one", [2, 4])[0], published("other", [3, 3])[0]
    pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert one["has_data"].all()
    exposed, reused = published("one", [2, 4], refit=False)
    assert not exposed["rr_mean"].equals(one["rr_mean"])
    assert all(reused)  # the fits to every count were made to be compared with
    assert all(published("one", [2, 4])[1])
