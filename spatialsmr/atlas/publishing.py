"""The public part of an atlas: the site, the PDF and the table, all made from what the disclosure rule has left."""

import codecs
import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialsmr.atlas.drawing import Look, bind, front_pages, map_page, save_page, thumbnail
from spatialsmr.atlas.planning import Map
from spatialsmr.atlas.processes import Failure, run_in_processes
from spatialsmr.atlas.settings import Settings
from spatialsmr.atlas.site import Card, reading_guide, write_index
from spatialsmr.core.outputs import csv_text
from spatialsmr.core.progress import progress_bar
from spatialsmr.disclosure.rule import NOT_FOR_RELEASE
from spatialsmr.figures.choropleth import prepare_map
from spatialsmr.figures.classes import classify
from spatialsmr.figures.options import MapOptions
from spatialsmr.report.contents import Contents
from spatialsmr.report.run_report import report_html
from spatialsmr.report.shapes import page_shapes

# Fewer maps are drawn in less time than it takes to start processes.
_LEAST_FOR_WORKERS = 5


@dataclass(frozen=True)
class _Press:
    """What the drawing of every map shares. ``scratch`` takes the pieces of the PDF and of the table."""

    geometry: gpd.GeoSeries
    shapes: dict[str, Any]
    look: Look
    source: str | None
    columns: list[str]
    folder: Path
    scratch: Path


@dataclass(frozen=True)
class _Sheet:
    map: Map
    number: int
    contents: Contents


def publish_atlas(
    maps: Mapping[Map, Contents | None],
    settings: Settings,
    record: Mapping[str, Any],
    folder: Path,
    workers: int,
    progress: bool,
) -> None:
    """A map that failed has no contents. ``record`` has what may be shown of the whole table's accounts and notices."""
    fitted = {map: contents for map, contents in maps.items() if contents is not None}
    first, press = next(iter(fitted.values())), _press(list(fitted.values()), settings, folder)
    # The boundaries reach each worker once, with the press.
    sheets = [_Sheet(map, number, replace(fitted[map], geometry=None)) for number, map in enumerate(fitted, start=1)]
    for place in (press.scratch, folder / "maps"):
        place.mkdir()
    cards = dict(zip(fitted, _draw_all(press, sheets, workers, progress), strict=True))

    guide, listed = reading_guide(settings, first), [cards.get(map, Card(map)) for map in maps]
    write_index(folder / "index.html", listed, settings, guide, record, first)
    _write_book(press, listed, guide)
    _write_table(press, _csv(press, sheets[0].map, first.areas.head(0)), len(sheets))
    shutil.rmtree(press.scratch)


def _csv(press: _Press, map: Map, areas: pd.DataFrame) -> bytes:
    """A map's rows of atlas.csv, under its header."""
    return csv_text(pd.concat({map.labels: areas.reindex(columns=press.columns)}, names=map.columns)).encode()


def _press(maps: Sequence[Contents], settings: Settings, folder: Path) -> _Press:
    tables, first = [each.areas for each in maps], maps[0]
    # A map that has not converged has no say in the scale, unless none has.
    trusted = [each.areas for each in maps if each.run["converged"]] or tables
    classes = classify(np.concatenate([table["rr_mean"] for table in trusted]), "ratio", breaks=settings.breaks)
    footer = "\n".join(filter(None, [settings.source, first.run.get("disclosure", NOT_FOR_RELEASE)]))
    look = Look(prepare_map([first.estimates], MapOptions()), classes.breaks, settings.title, footer)
    columns = list(dict.fromkeys(name for table in sorted(tables, key=lambda t: -t.shape[1]) for name in table))
    shapes = page_shapes(look.base.canvas.layout)
    return _Press(first.geometry, shapes, look, settings.source, columns, folder, folder / "pieces")


def _draw_all(press: _Press, sheets: Sequence[_Sheet], workers: int, progress: bool) -> list[Card]:
    if workers > 1 and len(sheets) >= _LEAST_FOR_WORKERS:
        outcomes = run_in_processes(_draw, press, sheets, workers)
    else:
        outcomes = ((place, _draw(press, sheet)) for place, sheet in enumerate(sheets))
    cards = {}
    with closing(outcomes), progress_bar("Drawing the maps", len(sheets), show=progress) as advance:
        for place, outcome in outcomes:
            if isinstance(outcome, Failure):
                raise RuntimeError(
                    f'Cannot draw "{sheets[place].map.title}". The fitted maps are saved, so running again costs '
                    f"little. {outcome.details or outcome.message}"
                )
            cards[place] = outcome
            advance(1)
    return [cards[place] for place in range(len(sheets))]


def _draw(press: _Press, sheet: _Sheet) -> Card:
    """Write one map's report, its page and its rows."""
    map, look, contents = sheet.map, press.look, replace(sheet.contents, geometry=press.geometry)
    estimates = contents.estimates
    options = MapOptions(title=map.title, source=press.source, breaks=look.breaks)
    report = report_html(contents, options, shapes=press.shapes, atlas_title=look.atlas_title)
    (press.folder / map.page).write_text(report, encoding="utf-8", newline="\n")
    save_page(map_page(estimates, map.title, sheet.number, look), press.scratch / f"{sheet.number}.pdf")
    (press.scratch / f"{sheet.number}.csv").write_bytes(_csv(press, map, contents.areas))
    signals = contents.areas["signal"]
    high, low = (int((signals == name).sum()) for name in ("high", "low"))
    return Card(map, sheet.number, thumbnail(estimates, look), estimates.converged, high, low)


def _write_book(press: _Press, cards: Sequence[Card], guide: Sequence[str]) -> None:
    front: list[Path] = []
    for page in front_pages(press.look, guide, [(card.map.title, card.number, card.warning) for card in cards]):
        front.append(press.scratch / f"front-{len(front)}.pdf")
        save_page(page, front[-1])
    pages = [(card.map.title, press.scratch / f"{card.number}.pdf") for card in cards if card.number]
    bind(front, pages, press.look.atlas_title, press.folder / "atlas.pdf")


def _write_table(press: _Press, header: bytes, maps: int) -> None:
    """As ``write_csv`` would write the whole, but with one map in memory at a time."""
    pieces = [press.scratch / f"{number}.csv" for number in range(1, maps + 1)]
    with (press.folder / "atlas.csv").open("wb") as table:
        is_ascii = all(piece.read_bytes().isascii() for piece in pieces)
        table.write(header if is_ascii else codecs.BOM_UTF8 + header)
        table.writelines(piece.read_bytes().removeprefix(header) for piece in pieces)
