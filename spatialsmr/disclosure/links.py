"""How the layers of two tables of the same areas are related, as a reader could find from their labels and counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

# Along an axis of so few levels every subset is tried, and along a longer one every run.
_FEW_LEVELS, _MOST_CANDIDATES = 8, 4_000_000


@dataclass(frozen=True)
class Grid:
    """``counts`` are by (area, layer), and blank where they are not known exactly. ``labels`` has a row a layer."""

    counts: np.ndarray
    labels: pd.DataFrame

    @cached_property
    def codes(self) -> list[np.ndarray]:
        """For each axis, each layer's level."""
        found = [pd.factorize(self.labels[name])[0] for name in self.labels]
        return found or [np.zeros(len(self.labels), np.intp)]


class Link(NamedTuple):
    """In every area, these layers of the first table add up to those of the second, plus ``rest`` (which may be 0).

    ``rest`` is by area, and is all of one sign.
    """

    first: np.ndarray
    second: np.ndarray
    rest: np.ndarray


def find_links(first: Grid, second: Grid) -> list[Link]:
    """Sums of layers that are equal, and layers with like labels of which one holds the other: persons and males."""
    known = ~np.isnan(first.counts).any(axis=1) & ~np.isnan(second.counts).any(axis=1)
    one, other = np.nan_to_num(first.counts), np.nan_to_num(second.counts)
    links: list[Link] = []
    equal: list[Link] = []
    ones, others = np.zeros(one.shape[1], bool), np.zeros(other.shape[1], bool)  # the layers that are in an equal sum

    def add(mine: np.ndarray, theirs: np.ndarray, *, nested: bool) -> None:
        rest = (one[:, mine].sum(axis=1) - other[:, theirs].sum(axis=1)).round(6) * known
        if not rest.any() and not (ones[mine].all() and others[theirs].all() and _is_implied(mine, theirs, equal)):
            equal.append(Link(mine, theirs, rest))
            ones[mine], others[theirs] = True, True
        elif nested and rest.any() and ((rest >= 0).all() or (rest <= 0).all()):
            links.append(Link(mine, theirs, rest))

    for mine, theirs in _alike(first.labels, second.labels):
        add(mine, theirs, nested=True)
    weights = np.random.default_rng(0).uniform(1, 2, len(known)) * known
    for theirs, mine in _equal_sums(second, weights @ other, first, weights @ one):
        add(mine, theirs, nested=False)
    for mine, theirs in _equal_sums(first, weights @ one, second, weights @ other):
        add(mine, theirs, nested=False)
    return equal + links


def _is_implied(mine: np.ndarray, theirs: np.ndarray, equal: list[Link]) -> bool:
    """Whether these sums are just those of some earlier links, added together."""
    left = mine.copy(), theirs.copy()
    for link in equal:
        if left[0][link.first].all() and left[1][link.second].all():
            left[0][link.first], left[1][link.second] = False, False
    return not (left[0].any() or left[1].any())


def _alike(first: pd.DataFrame, second: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Layers with the same labels on the axes that both tables have, summed over their other axes."""
    pairs: dict[str, str] = {}
    for mine, theirs in product(first, second):
        is_free = mine not in pairs and theirs not in pairs.values()
        if is_free and not set(first[mine]).isdisjoint(second[theirs]):
            pairs[mine] = theirs
    if pairs:
        keys = first[list(pairs)].to_numpy(str), second[list(pairs.values())].to_numpy(str)
        codes = np.unique(np.vstack(keys), axis=0, return_inverse=True)[1].ravel()
        ones, others = codes[: len(first)], codes[len(first) :]
        yield from ((ones == code, others == code) for code in np.intersect1d(ones, others))
    yield np.ones(len(first), bool), np.ones(len(second), bool)


def _equal_sums(
    whole: Grid, whole_keys: np.ndarray, parts: Grid, part_keys: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each layer or margin of ``whole``, the finest first, with any sum of layers of ``parts`` that has the same key.

    A key is a random mix of a layer's counts, so keys add up as the layers do.
    """
    targets, target_layers = _sums(whole, whole_keys, every=False)
    candidates, candidate_layers = _sums(parts, part_keys, every=True)
    order = np.argsort(candidates, kind="stable")
    places = np.searchsorted(candidates[order], targets * (1 - 1e-11)).clip(max=len(order) - 1)
    matched = np.flatnonzero((targets > 0) & np.isclose(candidates[order[places]], targets, rtol=1e-11, atol=0))
    found = [(target_layers.of(target), candidate_layers.of(order[places[target]])) for target in matched.tolist()]
    yield from sorted(found, key=lambda pair: pair[0].sum())


class _Choices(NamedTuple):
    """For each axis, sets of levels: as rows of a mask, or as rows of (first, stop)."""

    codes: list[np.ndarray]
    sets: list[np.ndarray]

    def of(self, number: int) -> np.ndarray:
        """The layers in one sum."""
        places = np.unravel_index(number, [len(each) for each in self.sets])
        chosen = ((code, each[place]) for code, each, place in zip(self.codes, self.sets, places, strict=True))
        masks = [row[code] if row.dtype == bool else (row[0] <= code) & (code < row[1]) for code, row in chosen]
        return np.logical_and.reduce(masks)


def _sums(grid: Grid, keys: np.ndarray, *, every: bool) -> tuple[np.ndarray, _Choices]:
    """The keys of sums over one level or all along each axis; or with ``every``, over as many sets as can be tried."""
    sizes = [int(code.max()) + 1 for code in grid.codes]
    sets = [np.array([*((level, level + 1) for level in range(size)), (0, size)]) for size in sizes]
    for axis in np.argsort(sizes) if every else ():
        size = sizes[axis]
        count = 2**size if size <= _FEW_LEVELS else size * (size + 1) // 2
        if math.prod(map(len, sets)) // len(sets[axis]) * count <= _MOST_CANDIDATES:
            subsets = size <= _FEW_LEVELS
            sets[axis] = np.array(list(product([False, True], repeat=size)) if subsets else _runs(size))
    table = np.zeros(sizes)
    np.add.at(table, tuple(grid.codes), keys)
    for each in sets:  # the axis that is summed moves to the end, so that they finish in order
        table = np.moveaxis(table, 0, -1)
        running = np.concatenate([np.zeros((*table.shape[:-1], 1)), table.cumsum(axis=-1)], axis=-1)
        table = table @ each.T if each.dtype == bool else running[..., each[:, 1]] - running[..., each[:, 0]]
    return table.ravel(), _Choices(grid.codes, sets)


def _runs(size: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(size + 1, 1))
