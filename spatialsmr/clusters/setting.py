"""The first steps of every cluster analysis: take the counts, apply the rule for unknown ones, place the areas."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from spatialsmr.clusters.cases import Cases, cases_of
from spatialsmr.clusters.options import PlacedData
from spatialsmr.clusters.places import Places, place_areas
from spatialsmr.core.counts import AREA, PERIOD
from spatialsmr.core.notices import notify
from spatialsmr.neighbours.adjacency import Adjacency
from spatialsmr.prepare.graph import NeighbourOptions
from spatialsmr.prepare.route import Prepared


@dataclass(frozen=True)
class Setting:
    """``cases`` and ``places`` share the order of ``cases.ids``.

    The places are the areas, unless cases have points of their own. ``homes`` then gives the area that each is in.
    """

    data: Prepared
    cases: Cases
    places: Places
    homes: pd.Index | None = None

    @property
    def area_ids(self) -> pd.Index:
        """The area of each place."""
        return self.cases.ids if self.homes is None else self.homes

    @property
    def are_people(self) -> bool:
        """Whether the places may be people's homes: they are points, and have cases but no population."""
        is_singly = self.cases.people is not None or self.cases.permutation is not None
        return self.homes is not None or (is_singly and self.places.are_points)

    @property
    def names(self) -> pd.Series | None:
        if "name" not in self.data.table:
            return None
        return self.data.table["name"].groupby(level=AREA).first()

    def adjacency(self, options: NeighbourOptions, *, for_model: bool = False) -> Adjacency:
        """Points touch nothing, so by default each is linked to its nearest."""
        options = NeighbourOptions.of(options)
        if not options.given() and self.places.are_points:
            options = replace(options, neighbours=f"knn:{min(5, len(self.cases.ids) - 1)}")
            notice = f"The areas are points, which have no borders, so their neighbours are {options.neighbours}."
            notify(notice, public=True)
        return options.graph(self.data.areas, for_model=for_model)

    def links(self, adjacency: Adjacency) -> csr_array:
        """The matrix of an adjacency, in the order of the cases."""
        position = self.cases.ids.get_indexer(adjacency.ids)
        return Adjacency(self.cases.ids, position[adjacency.edges]).matrix


def period_days(data: Prepared) -> tuple[np.ndarray, np.ndarray] | None:
    """The first and the last day of each period, if the periods were cut from dates."""
    calendar = data.calendar
    if calendar is None or calendar.unit in (None, "generic") or PERIOD not in data.counts.layers:
        return None
    place = pd.Index(calendar.labels).get_indexer(data.counts.axis(PERIOD))
    return None if (place < 0).any() else (calendar.first[place], calendar.last[place])


def set_up(data: Prepared, options: PlacedData, *, purpose: str | None = None) -> Setting:
    """For tests of constant risk. ``purpose`` is as for ``place_areas``."""
    return Setting(data, cases_of(data.counts, getattr(options, "covariates", ())), place_areas(data, options, purpose))
