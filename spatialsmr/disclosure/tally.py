"""The counts behind a scan or an investigation, and the sums of them that it shows."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd


class Sum(NamedTuple):
    """The cases of some places in some layers, both given as masks. Sums of one ``name`` are withheld together."""

    name: str
    places: np.ndarray
    layers: np.ndarray


@dataclass(frozen=True)
class Tally:
    """``cells`` has the columns place, layer, cases and exact, and perhaps controls. A cell that is absent has no case.

    ``areas`` is the area of each place, and ``labels`` has a row for each layer.
    """

    cells: pd.DataFrame
    areas: pd.Index
    labels: pd.DataFrame
    sums: list[Sum]

    def cells_of(self, name: str) -> list[np.ndarray]:
        """For each sum of this name, a mask of the cells."""
        place, layer = self.cells["place"].to_numpy(), self.cells["layer"].to_numpy()
        return [each.places[place] & each.layers[layer] for each in self.sums if each.name == name]

    def by_kind(self) -> list[Self]:
        """Itself, and the like for any controls, who often have another disease."""
        if "controls" not in self.cells:
            return [self]
        return [self, replace(self, cells=self.cells.assign(cases=self.cells["controls"]))]

    def only(self, names: set[str]) -> Self:
        return replace(self, sums=[each for each in self.sums if each.name in names])

    def pooled(self) -> Self:
        """With the places of an area added together wherever no sum tells them apart, so that none is one person's."""
        group, first = classes_of(pd.factorize(self.areas)[0], [each.places for each in self.sums])
        cells = self.cells.assign(place=group[self.cells["place"]]).groupby(["place", "layer"], as_index=False)
        added = cells.agg({name: "all" if name == "exact" else "sum" for name in self.cells.columns[2:]})
        sums = [each._replace(places=each.places[first]) for each in self.sums]
        return replace(self, cells=added, areas=self.areas[first], sums=sums)


def classes_of(codes: np.ndarray, masks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Split the classes with these codes by each mask. Returns each item's class, and each class's first item."""
    for mask in {mask.tobytes(): mask for mask in masks}.values():
        codes = pd.factorize(2 * codes + mask)[0]
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    return codes, first
