"""Coarse stand-ins for the places of single people. Nothing finer that comes from their points is kept."""

import geopandas as gpd
import numpy as np
import shapely

# The squares that stand for single cases are at least this many metres wide, or this share of a map with no units.
_LEAST_SQUARE, _LEAST_SHARE = 1000.0, 0.02
_METRES_IN_DEGREE = 100_000.0
_SQUARES = 4


def coarse_outline(points: gpd.GeoSeries, members: np.ndarray, squares: int = _SQUARES) -> shapely.Geometry:
    """The hull of the grid squares of 1, 2, 4... km that hold some points, at most ``squares`` to their span."""
    everywhere = shapely.get_coordinates(points.to_numpy())
    xy, crs = everywhere[members], points.crs
    if crs is None:
        least = 2 ** np.ceil(np.log2(_LEAST_SHARE * np.ptp(everywhere, axis=0).max()))
    else:
        least = _LEAST_SQUARE / (_METRES_IN_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor)
    side = _side(np.ptp(xy, axis=0).max(), least, squares)
    corners = np.unique(np.floor(xy / side), axis=0)[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)]
    return shapely.convex_hull(shapely.multipoints(side * corners.reshape(-1, 2)))


def coarse_radius(kilometres: float) -> float:
    """Rounded up to whole squares: in full it is the distance between two homes, which few pairs of addresses share.

    >>> [coarse_radius(km) for km in (0.0, 2.573, 9.1)]
    [1.0, 3.0, 12.0]
    """
    side = _side(kilometres, _LEAST_SQUARE / 1000, _SQUARES)
    return float(side * np.maximum(np.ceil(kilometres / side), 1))


def _side(span: float, least: float, squares: int) -> float:
    return least * 2 ** np.ceil(np.log2(np.maximum(span / (squares * least), 1)))
