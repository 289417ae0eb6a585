"""The index of an atlas's site, and the words that it shares with the PDF."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialsmr.atlas.planning import Map
from spatialsmr.atlas.settings import Settings
from spatialsmr.core.errors import counted, list_some
from spatialsmr.core.notices import read_notices
from spatialsmr.core.signals import HIGH_SIGNAL, LOW_SIGNAL
from spatialsmr.report.contents import Contents
from spatialsmr.report.page import asset, write_page


@dataclass(frozen=True)
class Card:
    """A map in the index. ``number`` is its page of the PDF; a map that failed has none."""

    map: Map
    number: int | None = None
    picture: bytes = b""
    converged: bool = True
    high: int = 0
    low: int = 0

    @property
    def warning(self) -> str:
        return "not fitted" if self.number is None else "" if self.converged else "not converged"

    @property
    def image(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.picture).decode()}"


def reading_guide(settings: Settings, example: Contents) -> list[str]:
    data, run, rule = settings.data, example.run, example.rule
    if data.standardises and data.reference is None:
        adjusted = f", allowing for {' and '.join(data.strata)}" if data.strata else ", with no allowance for age"
        baseline = (
            f"1 is the risk of all the areas together in that same map{adjusted}. So the maps show where risk is "
            "higher or lower, but not whether one cause, sex or period has more than another."
        )
    else:
        baseline = f"1 is the risk that the {'reference rates' if data.standardises else 'expected counts'} assume."
    others = "".join(
        f" and {noun}" for noun, joint in (("causes", settings.cause), ("periods", settings.time)) if joint
    )
    return [
        f"Each map shows smoothed relative risk, and all use the same colours. {baseline}",
        f"Smoothing borrows from other areas{others} where counts are small, so it "
        "can understate a sharp local excess. An area's risk is read as high if its probability of exceeding "
        f"{run['threshold']:g} is {HIGH_SIGNAL} or more, and as low if that is {LOW_SIGNAL} or less. Among many areas "
        "and maps, some will be so by chance, and no map shows why.",
        *([run["disclosure"] + " A sum, such as both sexes, is hidden wherever one of its parts is."] if rule else []),
    ]


def write_index(
    path: Path,
    cards: Sequence[Card],
    settings: Settings,
    guide: Sequence[str],
    record: Mapping[str, Any],
    example: Contents,
) -> None:
    warnings = []
    for kind, advice in (("not converged", "Do not rely on them."), ("not fitted", "They are left out.")):
        if titles := [f"“{card.map.title}”" for card in cards if card.warning == kind]:
            warnings.append(f"Maps {kind}: {list_some(titles, 5)}. {advice}")
    grouped, fitted = len(cards[0].map.labels) > 1, sum(card.number is not None for card in cards)
    sections = itertools.groupby(cards, lambda card: card.map.labels[0] if grouped else "")
    write_page(
        path,
        "atlas.html",
        title=settings.title,
        warnings=warnings,
        styles=[asset("atlas.css")],
        summary=f"{counted(fitted, 'map')} of {counted(len(example.geometry), 'area')}.",
        sections=[(heading, list(members)) for heading, members in sections],
        guide=guide,
        notices=read_notices(record),
        accounts=record.get("accounts"),
        source=settings.source,
        protected=example.rule is not None,
    )
