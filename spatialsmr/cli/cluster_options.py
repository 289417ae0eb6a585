"""The options that the scan and investigate commands share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialsmr.cli.neighbour_options import NeighbourOptions
from spatialsmr.cli.options import option

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from spatialsmr.clusters.places import PlaceOptions
    from spatialsmr.neighbours.building import Neighbours

MaxShare = Annotated[float, typer.Option(help="Largest cluster, as a share of the expected cases.")]
Replicates = Annotated[int, typer.Option(help="Maps simulated for the p-values.")]


@dataclass(frozen=True)
class CoordinateOptions:
    coordinates: Annotated[
        str | None, option("Data", "Columns that place each area, instead of its centroid.", "XCOL,YCOL")
    ] = None
    coordinates_crs: Annotated[
        str | None, option("Data", "Their system, such as EPSG:4326. Default: km on a plane.", "CODE")
    ] = None

    def keywords(self) -> PlaceOptions:
        names: Any = None if self.coordinates is None else tuple(name.strip() for name in self.coordinates.split(","))
        return {"coordinates": names, "coordinates_crs": self.coordinates_crs}


def chosen_neighbours(graph: NeighbourOptions, areas: GeoDataFrame) -> Neighbours:
    """The default stays a name, so that it is built only if needed, and can give way when the areas are points."""
    return "queen" if graph == NeighbourOptions() else graph.build(areas)
