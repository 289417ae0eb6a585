"""Protecting a release as a whole: one audit of every count and sum that its results show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from spatialsmr.core.counts import AGE, AREA, OBSERVED
from spatialsmr.disclosure.ages import hidden_sums_and_cells
from spatialsmr.disclosure.audit import hide_enough, pinned
from spatialsmr.disclosure.complements import totals_to_hide
from spatialsmr.disclosure.equations import Equations
from spatialsmr.disclosure.links import Grid, Link, find_links
from spatialsmr.disclosure.rule import Disclosure, known_totals, layer_codes, least_counts, numbers_in
from spatialsmr.disclosure.tally import Tally, classes_of

# What it costs to hide each kind of number; a count costs from 1 to 2. A reader may know an area's total over periods
# from elsewhere, so doing without that is the last resort.
_AREA, _REGION, _SUM, _ASSUMED = 4.0, 30.0, 1e3, 1e5


@dataclass(frozen=True)
class Map:
    """The counts of a fit, and their sums over any ages. The rest label the rows of ``areas``.

    ``regions`` are shown with their totals. ``groups`` only guide the hiding.
    """

    cells: pd.DataFrame
    areas: pd.DataFrame
    regions: np.ndarray | None = None
    groups: Sequence[np.ndarray] = ()


class Hidden(NamedTuple):
    """Masks of a map's rows."""

    cells: np.ndarray
    areas: np.ndarray
    regions: np.ndarray


@dataclass
class Ruling:
    """What one result must hide, and the names of the sums that it must withhold."""

    hidden: Hidden | None = None
    barred: set[str] = field(default_factory=set)


class Result(Protocol):
    @property
    def ids(self) -> pd.Index:
        """Its areas."""

    @property
    def map(self) -> Map | None:
        """The counts that it shows, or that its model sees."""

    def tally(self, rule: Disclosure, barred: set[str]) -> Tally | None:
        """The sums that it would show, given those that it must withhold."""


def protect_release(results: Sequence[Result], rule: Disclosure) -> list[Ruling]:
    """Hide counts where that is enough, and otherwise withhold sums. The results must have the same areas."""
    rulings = [Ruling() for _ in results]
    while len(results) > 1 or results[0].map is not None:
        release = _Release(results[0].ids, rule)
        maps = {at: release.add_map(each.map) for at, each in enumerate(results) if each.map is not None}
        tallies = {at: each.tally(rule, rulings[at].barred) for at, each in enumerate(results)}
        sums = release.add_tallies({at: tally for at, tally in tallies.items() if tally is not None})
        hidden = hide_enough(release.linked().system(), last_resort=_ASSUMED)
        for at, numbers in maps.items():
            rulings[at].hidden = Hidden(*((each >= 0) & hidden[each] for each in numbers))
        if not (barred := [(at, name) for at, name, number in sums if hidden[number]]):
            break
        for at, name in barred:
            rulings[at].barred.add(name)
    return rulings


def exposed_beside_a_map(tally: Tally, rule: Disclosure) -> int:
    """How many hidden counts these sums would give back, were a map of the same cases protected by itself."""
    ids, cells = tally.areas.unique(), tally.cells
    cases = np.bincount(ids.get_indexer(tally.areas)[cells["place"]], cells["cases"], len(ids))
    table = pd.DataFrame({"observed": cases, "expected": cases + 1, "status": OBSERVED}, ids.rename(AREA))
    release = _Release(ids, rule)
    numbers = release.add_map(Map(table, table)).cells
    alone = release.equations.system()
    release.add_tallies({0: tally})
    beside = release.linked().system()
    exposed = pinned(beside, beside.hidden)[numbers] & ~pinned(alone, alone.hidden)[numbers]
    return int((exposed & (cases < rule.below)).sum())


class _Side(NamedTuple):
    """A table as links see it: its numbers by (row, layer), where a row is an area, or a class of places in a piece."""

    grid: Grid
    numbers: np.ndarray
    row_piece: np.ndarray | None


class _Release:
    """The equations of some results. A piece is a set of areas that no sum tells apart."""

    def __init__(self, ids: pd.Index, rule: Disclosure) -> None:
        self.equations, self._ids, self._rule = Equations(rule.below), ids, rule
        self._sides: list[_Side] = []
        self._piece, self._area_sets = np.zeros(len(ids), np.intp), list[np.ndarray]()

    def add_map(self, map: Map) -> Hidden:
        """Returns the numbers of its cells, areas and regions."""
        equations, rule, cells = self.equations, self._rule, map.cells
        groups = [*map.groups, *([] if map.regions is None else [map.regions])]
        hidden_areas, hidden_cells = hidden_sums_and_cells(map.areas, cells, rule, groups)
        counts, is_exact = least_counts(cells), ~np.isnan(numbers_in(cells, "observed"))
        sizes = pd.Series(numbers_in(cells, "expected")).rank(method="first", pct=True).fillna(1).to_numpy()
        # A count that the source suppressed may be public there, so it is not relied on to protect another.
        numbers = equations.add(counts, hidden_cells, 1 + sizes, is_fixed=~is_exact)

        of_areas = numbers
        if AGE in cells.index.names:
            row = map.areas.index.get_indexer(cells.index.droplevel(AGE))
            of_areas = equations.add_sums(numbers, row, _AREA, hidden_areas)
        of_regions = np.empty(0, np.intp)
        if map.regions is not None:
            layer = np.zeros(map.regions.max() + 1, np.intp)
            layer[map.regions] = layer_codes(map.areas)
            withheld = totals_to_hide(hidden_areas, least_counts(map.areas), map.regions, layer, rule.below)
            of_regions = equations.add_sums(of_areas, map.regions, _REGION, withheld)
        (*within, layers), series = known_totals(cells)
        for code in (*within, layers):
            equations.add_assumed(numbers, code, np.inf)
        for axis, code in series.items():
            if axis != AGE:
                equations.add_assumed(numbers, code, _ASSUMED)

        order = cells.index.unique(AREA).get_indexer(self._ids)
        by_area, exact = (each.reshape(len(order), -1)[order] for each in (numbers, numbers_in(cells, "observed")))
        labels = cells.index.to_frame(index=False).drop(columns=AREA).head(by_area.shape[1])
        self._sides.append(_Side(Grid(exact, labels), by_area, None))
        return Hidden(numbers, of_areas, of_regions)

    def add_tallies(self, tallies: dict[int, Tally]) -> list[tuple[int, str, int]]:
        """Returns each sum's tally, name and number."""
        for tally in tallies.values():
            area = self._ids.get_indexer(tally.areas)
            for places in {each.places.tobytes(): each.places for each in tally.sums}.values():
                self._area_sets += [np.bincount(area, mask, len(self._ids)) > 0 for mask in (places, ~places)]
        self._piece = classes_of(self._piece, self._area_sets)[0]
        kinds = [(at, kind) for at, tally in tallies.items() for kind in tally.by_kind()]
        return [(at, name, number) for at, kind in kinds for name, number in self._add_tally(kind)]

    def _add_tally(self, tally: Tally) -> list[tuple[str, int]]:
        equations, area, cells = self.equations, self._ids.get_indexer(tally.areas), tally.cells
        # An area with no place of its own still has a count, of 0.
        empty = np.setdiff1d(np.arange(len(self._ids)), area)
        piece = self._piece[np.r_[area, empty]]
        masks = [np.r_[each.places, np.zeros(len(empty), bool)] for each in tally.sums]
        kind, first = classes_of(piece, masks)
        by_kind, by_area = np.zeros((len(first), len(tally.labels))), np.zeros((len(self._ids), len(tally.labels)))
        np.add.at(by_kind, (kind[cells["place"]], cells["layer"]), cells["cases"])
        np.add.at(by_area, (area[cells["place"]], cells["layer"]), cells["cases"].where(cells["exact"]))
        numbers = equations.add_unshown(by_kind.ravel(), is_secret=False).reshape(by_kind.shape)
        equations.add_assumed(numbers.ravel(), np.zeros(numbers.size, np.intp), np.inf)
        equations.add_secrets(numbers.ravel(), np.arange(len(first)).repeat(numbers.shape[1]))

        found = []
        for each, mask in zip(tally.sums, masks, strict=True):
            inside, otherwise = (numbers[mask[first]][:, layers].ravel() for layers in (each.layers, ~each.layers))
            (number,) = equations.add_sums(inside, np.zeros(len(inside), np.intp), _SUM, np.zeros(1, bool))
            equations.add_secrets(otherwise, np.zeros(len(otherwise), np.intp))
            found.append((each.name, number))
        self._sides.append(_Side(Grid(by_area, tally.labels), numbers, piece[first]))
        return found

    def linked(self) -> Equations:
        for first, second in combinations(self._sides, 2):
            for link in find_links(first.grid, second.grid):
                self._add_link(first, second, link)
        return self.equations

    def _add_link(self, first: _Side, second: _Side, link: Link) -> None:
        """An equation for each area, or for each piece if either side knows only those."""
        by_piece = first.row_piece is not None or second.row_piece is not None
        group = self._piece if by_piece else np.arange(len(self._ids))
        terms = []
        for side, layers, sign in ((first, link.first, 1.0), (second, link.second, -1.0)):
            numbers, rows = side.numbers[:, layers], group if side.row_piece is None else side.row_piece
            terms.append((numbers.ravel(), rows.repeat(numbers.shape[1]), sign))
            if side.row_piece is None:
                for labels in [rows, *(each.astype(np.intp) for each in self._area_sets if by_piece)]:
                    self.equations.add_secrets(numbers.ravel(), labels.repeat(numbers.shape[1]), of_small=True)
            else:
                self.equations.add_secrets(numbers.ravel(), np.arange(len(rows)).repeat(numbers.shape[1]))
        if link.rest.any():
            rest = self.equations.add_unshown(np.bincount(group, np.abs(link.rest)), is_secret=True)
            terms.append((rest, np.arange(len(rest)), -float(np.sign(link.rest.sum()))))
        self.equations.require(terms, int(group.max()) + 1)
