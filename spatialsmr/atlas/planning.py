"""Which maps an atlas has, and the slices of the long table that each adds up."""

import hashlib
import itertools
import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialsmr.atlas.levels import Levels, read_levels
from spatialsmr.atlas.settings import Groups, Settings
from spatialsmr.core.errors import InputError, counted, list_some
from spatialsmr.core.notices import notify, source_of
from spatialsmr.inputs.columns import name_key
from spatialsmr.inputs.strata import plain

# One of the table's own levels for each column of ``by``.
Slice = tuple[str, ...]
MOST_MAPS = 5000
_TAKEN = (
    "id name observed observed_low observed_high expected population smr smr_lower smr_upper p_exceed signal status "
    "has_data ess_bulk r_hat converged unreliable engine seed reused error page hidden median_shift largest_shift "
    "signals_changed"
)


@dataclass(frozen=True)
class Map:
    """``lacking`` are the parts of a combined level that the table does not have, such as the prostate in women."""

    columns: tuple[str, ...]
    labels: tuple[str, ...]
    slices: tuple[Slice, ...]
    lacking: tuple[Slice, ...] = ()

    @property
    def title(self) -> str:
        return ", ".join(self.labels)

    @property
    def key(self) -> str:
        """What the map is of, whatever the order of the columns and whichever other maps there are."""
        return json.dumps(sorted(zip(map(name_key, self.columns), map(plain, self.labels), strict=True)))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.key.encode()).hexdigest()

    @property
    def slug(self) -> str:
        """A file name that is legal everywhere, and differs between maps even where case does not count."""
        letters = unicodedata.normalize("NFKD", self.title).encode("ascii", "ignore").decode().lower()
        return "-".join(filter(None, ["-".join(re.findall("[a-z0-9]+", letters))[:60].strip("-"), self.digest[:8]]))

    @property
    def page(self) -> str:
        return f"maps/{self.slug}.html"


@dataclass(frozen=True)
class Plan:
    """``rows`` are each slice's positions in the table. ``totals`` has, for each column, the levels within a level."""

    levels: list[Levels]
    rows: dict[Slice, np.ndarray]
    totals: list[dict[str, set[str]]]
    maps: list[Map]


def plan_maps(table: pd.DataFrame, settings: Settings) -> Plan:
    levels = [read_levels(table, name) for name in settings.by]
    columns = tuple(each.column for each in levels)
    _require_splitting(columns, settings)
    groups = pd.DataFrame({place: each.codes for place, each in enumerate(levels)}).groupby(list(range(len(levels))))
    rows = {
        tuple(each.labels[code] for each, code in zip(levels, np.atleast_1d(codes), strict=True)): positions
        for codes, positions in groups.indices.items()
    }
    if len(rows) > MOST_MAPS:
        raise InputError(
            f"Splitting {source_of(table)} by {list_some(columns)} gives {counted(len(rows), 'map')}, and the most is "
            f'{MOST_MAPS:,}. Check "by", or divide the table between several atlases.'
        )
    totals = [_totals(each, _for_column(settings.totals, each)) for each in levels]
    choices = [_choices(each, within, settings) for each, within in zip(levels, totals, strict=True)]
    maps = _maps(columns, choices, rows)
    if not maps:
        raise InputError(f'{source_of(table)} has no rows for the levels that "only" chooses.')
    return Plan(levels, rows, totals, maps)


def _require_splitting(columns: tuple[str, ...], settings: Settings) -> None:
    keys, data, file = [name_key(column) for column in columns], settings.data, settings.path.name
    used = [*_TAKEN.split(), data.counts_id or data.id, data.observed, data.expected, data.population]
    taken = {name_key(name) for name in used if name}
    taken |= {key for key in keys if re.fullmatch("(rr|rate|excess)(mean|median|sd|lower|upper)", key)}
    if clashes := [name for name, key in zip(columns, keys, strict=True) if key in taken or keys.count(key) > 1]:
        raise InputError(
            f'{file}: cannot split by "{clashes[0]}", which is named twice, has another use, or has the name of a '
            'column of the results. Rename it or take it out of "by".'
        )
    for heading, named in (("only", settings.only), ("combine", settings.combine), ("totals", settings.totals)):
        found = [name_key(name) for name in named]
        if strays := [name for name, key in zip(named, found, strict=True) if key not in keys or found.count(key) > 1]:
            raise InputError(
                f'{file}: [{heading}] names "{strays[0]}", but takes each column of "by" ({list_some(columns)}) at '
                "most once, and nothing else. Other keys go above the first [heading]."
            )


def _for_column(groups: Groups, levels: Levels) -> dict[str, list[str]]:
    given = next((each for name, each in groups.items() if name_key(name) == name_key(levels.column)), {})
    return {label: [levels.labels[levels.find(part)] for part in parts] for label, parts in given.items()}


def _totals(levels: Levels, declared: Mapping[str, list[str]]) -> dict[str, set[str]]:
    totals = levels.totals | {levels.labels[levels.find(label)]: set(parts) for label, parts in declared.items()}
    for _ in totals:  # parts of parts are parts
        totals = {label: parts.union(*(totals.get(part, ()) for part in parts)) for label, parts in totals.items()}
    if circular := [label for label, parts in totals.items() if label in parts]:
        raise InputError(f'Under [totals.{levels.column}], "{circular[0]}" is a part of itself. List only its parts.')
    return totals


def _choices(levels: Levels, totals: Mapping[str, set[str]], settings: Settings) -> dict[str, list[str]]:
    """The levels to map, in order, each with the table's own levels that it adds up."""
    choices = {label: [label] for label in levels.labels}
    for label, parts in _for_column(settings.combine, levels).items():
        place = f'{settings.path.name}: under [combine.{levels.column}], "{label}"'
        if not plain(label) or plain(label) in map(plain, choices):
            raise InputError(f"{place} is blank or already a level. Give the combined level a name of its own.")
        covered = [each for part in parts for each in {part, *totals.get(part, ())}]
        if len(parts) < 2 or len(set(covered)) < len(covered):
            raise InputError(f"{place} must add up two or more levels that share no cases, not {parts}.")
        choices[label] = sorted(parts)
    wanted = next((each for name, each in settings.only.items() if name_key(name) == name_key(levels.column)), None)
    if wanted is None:
        return choices
    spelling = {plain(label): label for label in choices}
    if unknown := [label for label in wanted if plain(label) not in spelling]:
        raise InputError(
            f'{settings.path.name}: under [only], "{levels.column}" has no level "{unknown[0]}". '
            f"It has: {list_some(choices, 30)}."
        )
    return {spelling[plain(label)]: choices[spelling[plain(label)]] for label in wanted}


def _maps(columns: tuple[str, ...], choices: list[dict[str, list[str]]], rows: Mapping[Slice, object]) -> list[Map]:
    found, empty = [], []
    for labels in itertools.product(*choices):
        # Sorted by column, so that sums come out the same whatever the order of "by".
        parts = sorted(
            itertools.product(*(choice[label] for choice, label in zip(choices, labels, strict=True))),
            key=lambda part: sorted(zip(columns, part, strict=True)),
        )
        if present := tuple(part for part in parts if part in rows):
            found.append(Map(columns, labels, present, tuple(part for part in parts if part not in rows)))
        else:
            empty.append(", ".join(labels))
    if empty:
        notify(f"No map is made where the table has no rows at all: {_quoted(empty)}.")
    # Both sexes, for a cause that only one of them has, would be that sex's map again.
    plainest = {each.slices: each for each in sorted(found, key=lambda each: -len(each.lacking))}
    repeats = [each for each in found if each.lacking and plainest[each.slices] is not each]
    if repeats:
        notify(f"No map is made where it would repeat another: {_quoted([each.title for each in repeats])}.")
    return [each for each in found if each not in repeats]


def _quoted(titles: list[str]) -> str:
    return list_some(f'"{title}"' for title in titles)
