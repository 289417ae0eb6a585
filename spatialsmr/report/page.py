"""The shell that every HTML page shares: one file that escapes all text and can request nothing.

A page is a template in ``templates/`` that extends ``base.html`` and fills its ``content`` block (and, if it likes,
``lead``). Templates can call ``table``, ``figure``, the filter ``number`` and the macros of ``parts.html``. The
Content-Security-Policy admits only the scripts and styles given here, so a template cannot have ``style=`` or
``onclick=`` attributes: use classes.
"""

from __future__ import annotations

import base64
import hashlib
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jinja2
import pandas as pd
from markupsafe import Markup

from spatialsmr._version import __version__
from spatialsmr.core.accounts import accounts_table
from spatialsmr.core.counts import HIDDEN
from spatialsmr.disclosure.rule import NOT_FOR_RELEASE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def asset(name: str) -> str:
    """The text of a script or style sheet in ``assets/``."""
    return (files("spatialsmr.report") / "assets" / name).read_text(encoding="utf-8")


def leaflet(name: str) -> str:
    """Leaflet's own build, less the pointer to its source map, which a browser's debugger would fetch."""
    text = (files("xstatic.pkg.leaflet") / "data" / name).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=\S+", "", text)


def render_page(
    template: str,
    *,
    title: str,
    protected: bool = False,
    warnings: Sequence[str] = (),
    styles: Sequence[str] = (),
    scripts: Sequence[str] = (),
    data: Any = None,
    **context: Any,
) -> str:
    """Fill a template.

    ``warnings`` go in a banner at the top, as does one that the page is not for release unless it is ``protected``.
    ``styles`` and ``scripts`` are trusted source text, never a user's. ``data`` is embedded as JSON in the element with
    the id ``data``.
    """
    styles = [*styles, asset("page.css")]
    policy = (
        f"default-src 'none'; img-src data:; style-src {_hashes(styles)}; script-src {_hashes(scripts)}; "
        "base-uri 'none'; form-action 'none'"
    )
    shell = {
        "policy": policy,
        "styles": [Markup(text) for text in styles],
        "scripts": [Markup(text) for text in scripts],
        "data": None if data is None else _embedded_json(data),
        "version": __version__,
        "unprotected": None if protected else NOT_FOR_RELEASE,
    }
    return _environment().get_template(template).render(title=title, warnings=warnings, shell=shell, **context)


def write_page(path: Path, template: str, **options: Any) -> None:
    """Write ``render_page(template, **options)``, as into the scratch folder of ``atomic_folder``."""
    path.write_text(render_page(template, **options), encoding="utf-8", newline="\n")


def format_value(value: object, form: str | None = None) -> str:
    """A cell as text: blank if missing, and a number to three significant figures unless ``form`` says otherwise.

    >>> [format_value(value) for value in (1.2, 12345.6, 7.0, float("nan"), True)]
    ['1.20', '12,346', '7', '', 'yes']
    """
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    whole = float(value).is_integer() or 99.95 <= abs(float(value)) < 1e12
    return format(value, form or (",.0f" if whole else "#.3g")).replace("-", "−")


def html_table(
    table: pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    formats: Mapping[str, str] | None = None,
    caption: str | None = None,
) -> Markup:
    """A table, with its index if that is named.

    ``columns`` chooses the columns, skipping any that are absent, and gives their headings. ``formats`` are format
    specifications by column. In a row whose ``status`` is ``hidden``, blank numbers read "hidden".
    """
    flat = table.reset_index(drop=not any(table.index.names))
    headings = {name: text for name, text in (columns or {name: name for name in flat}).items() if name in flat}
    numeric = [pd.api.types.is_any_real_numeric_dtype(flat[name]) for name in headings]
    hidden = (flat["status"] == HIDDEN) if "status" in flat else [False] * len(flat)
    cells = [
        [
            format_value(value, (formats or {}).get(name)) or (HIDDEN if is_hidden and is_number else "")
            for value, is_hidden in zip(flat[name], hidden, strict=True)
        ]
        for name, is_number in zip(headings, numeric, strict=True)
    ]
    rows = list(zip(*cells, strict=True))
    template = _environment().get_template("table.html")
    return Markup(template.render(headings=headings.values(), numeric=numeric, rows=rows, caption=caption))


def html_figure(
    figure: Figure | Path, alt: str, *, caption: str | None = None, kind: Literal["png", "svg"] = "png", dpi: int = 200
) -> Markup:
    """A matplotlib figure, or a PNG or SVG file, as an embedded image. ``alt`` says what it shows."""
    if isinstance(figure, Path):
        content, suffix = figure.read_bytes(), figure.suffix.lstrip(".")
    else:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
        content, suffix = buffer.getvalue(), kind
    media = {"png": "image/png", "svg": "image/svg+xml"}[suffix]
    image = Markup('<img src="data:{};base64,{}" alt="{}">').format(media, base64.b64encode(content).decode(), alt)
    note = Markup("<figcaption>{}</figcaption>").format(caption) if caption else ""
    return Markup("<figure>{}{}</figure>").format(image, note)


def _accounts_rows(accounts: Mapping[str, Any]) -> pd.DataFrame:
    table = accounts_table(accounts).astype(float).rename(index=lambda entry: entry[0].upper() + entry[1:])
    return table.assign(status=table["cases"].isna().map({True: HIDDEN, False: ""}))


def template_environment(package: str) -> jinja2.Environment:
    """A package's templates, with all text escaped and no name left undefined."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@cache
def _environment() -> jinja2.Environment:
    environment = template_environment("spatialsmr.report")
    environment.globals.update(table=html_table, figure=html_figure, accounts_rows=_accounts_rows)
    environment.filters["number"] = format_value
    return environment


def _hashes(sources: Sequence[str]) -> str:
    digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in sources)
    return " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"


def _embedded_json(data: Any) -> Markup:
    # Only "<" can end a script element or start a comment in one.
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))
