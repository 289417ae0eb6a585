"""The block beneath a map: the colour bar, keys to its marks, and lines of notes. Sizes are in points."""

from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.offsetbox import DrawingArea
from matplotlib.patches import Polygon, Rectangle
from matplotlib.text import Text

from spatialsmr.figures.classes import Classes
from spatialsmr.figures.style import INK, MUTED, SMALL_SIZE, TEXT_SIZE, plain_text, text_width, wrap_text

_BAR_HEIGHT, _KEY_WIDTH, _LINE_SPACING = 7.0, 13.0, 1.3


class Legend:
    """Rows added from the top down."""

    def __init__(self, width: float) -> None:
        self.width = width
        self.height = 0.0
        self._artists: list[Artist] = []

    def add_text(self, text: str, size: float = SMALL_SIZE, **style: Any) -> None:
        for line in wrap_text(text, self.width, size, bold="weight" in style):
            self.height += size * _LINE_SPACING
            self._text(0, 0.3 * size, line, size, **style)

    def add_classes(self, classes: Classes, label: str) -> None:
        """A bar of equal boxes, numbered where they meet."""
        self.add_text(label, TEXT_SIZE)
        widest = max(text_width(tick, SMALL_SIZE) for tick in classes.ticks)
        step = min(self.width / len(classes.colours), max(28.0, widest + 6))
        self.height += _BAR_HEIGHT + 2
        for index, colour in enumerate(classes.colours):
            self._box(index * step, step, facecolor=colour, edgecolor=MUTED, linewidth=0.3)
        self.height += SMALL_SIZE + 2
        rows = 1 if widest + 2 < step else 2
        for index, tick in enumerate(classes.ticks):
            self._text((index + 1) * step, -SMALL_SIZE * (index % rows), tick, SMALL_SIZE, ha="center")
        self.height += SMALL_SIZE * (rows - 1) + 3

    def add_keys(self, keys: Mapping[str, Mapping[str, Any]]) -> None:
        """Swatches with their labels, as many to a row as fit. A style with ``fill`` False is shown as a line."""
        x = self.width
        for label, style in keys.items():
            lines = wrap_text(label, self.width - _KEY_WIDTH - 3, SMALL_SIZE) or [""]
            length = _KEY_WIDTH + 3 + max(text_width(line, SMALL_SIZE) for line in lines)
            if x + length > self.width or len(lines) > 1:
                x, self.height = 0.0, self.height + _BAR_HEIGHT + 3
            self._box(x, _KEY_WIDTH, **{"linewidth": 0.3, "edgecolor": MUTED, **style})
            for number, line in enumerate(lines):
                self.height += SMALL_SIZE * _LINE_SPACING if number else 0
                self._text(x + _KEY_WIDTH + 3, 1, line, SMALL_SIZE)
            x += length + 9 if len(lines) == 1 else self.width
        self.height += 3 if keys else 0

    def artist(self) -> DrawingArea:
        area = DrawingArea(self.width, self.height, ydescent=self.height)
        for artist in self._artists:
            area.add_artist(artist)
        return area

    def _text(self, x: float, rise: float, text: str, size: float, **style: Any) -> None:
        style = {"color": INK, **style}
        self._artists.append(Text(x, rise - self.height, plain_text(text), size=size, va="baseline", **style))

    def _box(self, x: float, width: float, **style: Any) -> None:
        if style.get("fill", True):
            self._artists.append(Rectangle((x, -self.height), width, _BAR_HEIGHT, **style))
        else:
            middle = _BAR_HEIGHT / 2 - self.height
            self._artists.append(Polygon([(x, middle), (x + width, middle)], closed=False, **style))
