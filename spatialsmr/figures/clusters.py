"""Maps of a scan's clusters, and of the place that an investigation asks about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialsmr.clusters.scan_record import ScanRecord, joined_quickly
from spatialsmr.core.errors import InputError
from spatialsmr.core.options import Option
from spatialsmr.figures.choropleth import BLANK_COLOUR, HATCH_COLOUR, STATUS_HATCHES, prepare_map
from spatialsmr.figures.cluster_labels import label_outlines
from spatialsmr.figures.options import AxesOptions, MapOptions, map_keywords
from spatialsmr.figures.overlays import Overlays
from spatialsmr.figures.results import STATUS_LABELS, Estimates
from spatialsmr.figures.sheet import new_legend, new_sheet
from spatialsmr.figures.style import HIGH, LOW, MUTED, styled

Fills = Mapping[str, tuple[np.ndarray, dict[str, Any]]]

_BACKGROUND, _PALE_HIGH, _PALE_LOW, _STUDY = "#f4f4f4", "#efc3b8", "#d3e6f4", "#f2c14e"
_MOST_NUMBERED, _MOST_LISTED = 30, 5
_FOR_CLASSES = ("breaks", "scale", "palette", "uncertain")


@dataclass(frozen=True, kw_only=True)
class ClusterMapOptions(AxesOptions):
    alpha: Annotated[float, Option("The largest p-value of a cluster that is drawn.")] = 0.05


@map_keywords(ClusterMapOptions)
def plot_clusters(result: ScanRecord, *, options: ClusterMapOptions) -> Figure:
    """Map the clusters of a scan that have p ≤ ``alpha``, numbered by rank; if there is none, the likeliest, in pale.

    Parameters
    ----------
    result
        The result of ``scan``. Its map has no classes of colour, so the options about those are refused.

    Returns
    -------
    A matplotlib figure.
    """
    if not hasattr(result, "clusters"):
        raise InputError(f"plot_clusters draws the result of scan, not {type(result).__name__}.")
    if unused := options.given(*_FOR_CLASSES):
        raise InputError(f'A map of clusters has no classes of colour, so "{unused[0].strip("-")}" does not apply.')
    ranks = result.significant(options.alpha)
    ranks = ranks if len(ranks) or result.run.get("withheld") else result.clusters.index[:1]
    return draw_clusters(result, *result.shapes_to_draw(ranks), options.ax, options.alpha, options)


def draw_clusters(
    result: ScanRecord,
    areas: gpd.GeoDataFrame,
    rows: Mapping[int, pd.Index],
    ax: Axes | None,
    alpha: float,
    options: MapOptions,
    *,
    plain: bool = False,
) -> Figure:
    """``areas`` and ``rows`` are the result's ``shapes_to_draw``, or part of them.

    A ``plain`` map is for lay readers: it has only significant clusters, and no numbers.
    """
    clusters, significant, shown = result.clusters, result.significant(alpha), result.clusters.loc[list(rows)]
    groups = {str(rank): np.flatnonzero(areas.index.isin(rows[rank])) for rank in shown.index}

    fills: dict[str, tuple[np.ndarray, dict[str, Any]]] = {}
    for direction, colours in {"high": (HIGH, _PALE_HIGH), "low": (LOW, _PALE_LOW)}.items():
        chosen = areas.index.isin([id for rank in shown.index[shown["direction"] == direction] for id in rows[rank]])
        if plain:
            fills[f"Picked out for {direction} risk"] = chosen, {"facecolor": colours[1]}
        elif len(significant):
            fills[f"Cluster of {direction} risk (p ≤ {alpha:g})"] = chosen, {"facecolor": colours[0]}
        else:
            fills[f"Likeliest cluster of {direction} risk, not significant"] = chosen, {"facecolor": colours[1]}
    for status, label in STATUS_LABELS.items():
        colour = BLANK_COLOUR if status == "missing" else "none"
        style = {"facecolor": colour, "hatch": STATUS_HATCHES[status], "edgecolor": HATCH_COLOUR}
        fills[label] = (areas["status"] == status).to_numpy(), style

    places, points = result.place_names(), result.outlines is not None
    notes = [_describe(rank, row, places[rank], points) for rank, row in shown.head(_MOST_LISTED).iterrows()]
    if len(shown) > _MOST_LISTED:
        notes.append(
            f"and {len(shown) - _MOST_LISTED:,} more"
            + f"; the first {_MOST_NUMBERED} are numbered" * (len(shown) > _MOST_NUMBERED)
        )
    if plain:
        notes = [] if len(shown) or result.run.get("withheld") else ["Nothing was picked out."]
    elif clusters.empty and not result.run.get("withheld"):
        notes = ["No cluster was found."]
    if result.run.get("withheld"):
        notes.append("Clusters that could reveal a small count are not shown.")
    return _draw(areas, fills, notes, options, ax, {} if plain else groups)


def _describe(rank: object, row: pd.Series, place: str, points: bool) -> str:
    place = f"Around {place}" if place and (points or row["n_areas"] > 1) else place or "Cluster"
    when = "" if "start" not in row else f", {' to '.join(dict.fromkeys([row['start'], row['end']]))}"
    expected = format(row["expected"], ",.1f" if row["expected"] >= 1 else ".2g")
    counts = f"{row['observed']:,.0f} observed, {expected} expected"
    return f"{rank}. {place}{when}: {counts}, p = {row['p_value']:.2g}"


def plot_study_area(areas: gpd.GeoDataFrame, ids: Sequence[str], options: MapOptions) -> Figure:
    """Map where some areas are."""
    fills = {"Study area": (areas.index.isin(ids), {"facecolor": _STUDY})}
    return _draw(areas, fills, [], options, None, {"": np.flatnonzero(areas.index.isin(ids))})


def surroundings(areas: gpd.GeoDataFrame, ids: Sequence[str], source: gpd.GeoSeries | None) -> gpd.GeoDataFrame:
    """The part of the map round some areas and their source, cut to a square."""
    shapes = areas.geometry.to_numpy()
    corners = shapely.bounds(np.r_[shapes[areas.index.isin(ids)], [] if source is None else source.to_numpy()])
    low, high = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
    middle = (low + high) / 2
    # A degree of longitude is shorter than one of latitude.
    ground = np.array([np.cos(np.radians(middle[1])) if areas.crs and areas.crs.is_geographic else 1, 1])
    half = 1.3 * ((high - low) * ground).max() / ground
    if not half.all():
        return areas
    window = shapely.box(*(middle - half), *(middle + half))
    near = shapely.intersects(shapes, window)
    cut = shapely.intersection(shapely.make_valid(shapes[near]), window)
    kept = shapely.get_dimensions(cut) == shapely.get_dimensions(shapes[near])
    part = areas[near][kept].set_geometry(gpd.array.from_shapely(cut[kept], crs=areas.crs))
    part.attrs = areas.attrs
    return part


@styled
def _draw(
    areas: gpd.GeoDataFrame,
    fills: Fills,
    notes: Sequence[str],
    options: MapOptions,
    ax: Axes | None,
    groups: Mapping[str, np.ndarray],
) -> Figure:
    """A map of plain fills. ``groups`` of rows are outlined, and the first few are labelled."""
    overlays = prepare_map([Estimates(areas, areas.geometry, None, None, True)], options)
    canvas, fills = overlays.canvas, {label: fill for label, fill in fills.items() if fill[0].any()}
    width = options.width or ("double" if len(areas) > 1000 else "medium")
    legend = new_legend(canvas, ax, width)
    if options.legend is not False:
        legend.add_keys({label: style for label, (_, style) in fills.items()} | overlays.keys)
        for note in notes:
            legend.add_text(note)
    if source := options.source:
        legend.add_text(source, color=MUTED)
    figure, (ax,) = new_sheet([""], canvas.aspect, legend, width=width, title=options.title, ax=ax)
    canvas.prepare(ax)
    canvas.fill(ax, np.ones(len(areas), bool), _BACKGROUND)
    for label, (chosen, style) in fills.items():
        canvas.fill(ax, chosen, style["facecolor"], zorder=2, gid=label, **style)
    if groups:
        pieces, owners = canvas.layout.pieces()
        edges = {name: _edge(pieces[np.isin(owners, rows)], overlays, rows) for name, rows in groups.items()}
        canvas.trace(ax, np.array(list(edges.values())), linewidth=0.6, zorder=5)
        label_outlines(ax, canvas, {name: edge for name, edge in edges.items() if name}, _MOST_NUMBERED)
    overlays.draw(ax)
    if options.scale_bar:
        canvas.scale_bar(ax)
    return figure


def _edge(shapes: np.ndarray, overlays: Overlays, rows: np.ndarray) -> shapely.Geometry:
    """The outline of some areas. Points get one line round them all."""
    if not shapely.get_dimensions(shapes).any():
        west, _, east, _ = overlays.canvas.bounds
        return shapely.GeometryCollection(list(shapes)).convex_hull.buffer((east - west) / 50).boundary
    return joined.boundary if (joined := joined_quickly(shapes)) else overlays.edge(rows)[0]
