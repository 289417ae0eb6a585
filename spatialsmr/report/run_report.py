"""report.html: the interactive report of a fit."""

from typing import Any

from spatialsmr.core.errors import counted
from spatialsmr.core.notices import read_notices
from spatialsmr.core.signals import HIGH_SIGNAL, LOW_SIGNAL
from spatialsmr.figures.layout import lay_out
from spatialsmr.figures.options import MapOptions
from spatialsmr.model.catalogue import MODELS
from spatialsmr.report.contents import Contents
from spatialsmr.report.methods import methods_paragraph
from spatialsmr.report.page import asset, format_value, leaflet, render_page
from spatialsmr.report.page_data import page_data
from spatialsmr.report.shapes import page_shapes

_SCRIPTS = ("data.js", "map.js", "charts.js", "panel.js", "search.js", "table.js", "report.js")
_CRITERIA = {
    "largest R-hat of a parameter": "The chains agree on the parameters",
    "smallest bulk ESS": "There are enough independent draws of each parameter",
    "largest R-hat of an area": "The chains agree on every area",
    "share of areas": "There are enough independent draws of the areas",
    "largest Monte Carlo error of p_patch": "The chains agree on where the patches are",
    "divergences": "The sampler seldom went astray",
}


def report_html(
    contents: Contents, options: MapOptions, *, shapes: dict[str, Any] | None = None, atlas_title: str | None = None
) -> str:
    """``shapes`` spares laying the map out again, and ``atlas_title`` adds a link to the index of an atlas."""
    run = contents.run
    failed = "This fit has NOT CONVERGED. Do not rely on any estimate on this page; see Diagnostics."
    return render_page(
        "run.html",
        title=options.title or "Smoothed relative risk",
        warnings=[] if run["converged"] else [failed],
        styles=[leaflet("leaflet.css"), asset("map.css"), asset("report.css")],
        scripts=[leaflet("leaflet.js"), "\n".join(map(asset, _SCRIPTS))],
        data=page_data(
            contents, options.breaks, shapes or page_shapes(lay_out(contents.geometry, insets=options.insets))
        ),
        contents=contents,
        source=options.source,
        notices=read_notices(run),
        atlas_title=atlas_title,
        summary=_summary(contents),
        protected=contents.rule is not None,
        diagnostics=[_diagnostic(row) for row in run["diagnostics"]],
        causes=contents.estimates.causes,
        legend=MODELS[run["model"]].legend,
        methods=methods_of(contents),
        interval=f"{100 * run['level']:g}%",
    )


def methods_of(contents: Contents) -> str:
    rates = "rate_mean" in contents.areas
    return methods_paragraph(contents.run, len(contents.geometry), censored=contents.censored, rates=rates)


def _summary(contents: Contents) -> str:
    areas, periods, causes = contents.areas, contents.estimates.periods, contents.estimates.causes
    text = counted(len(contents.geometry), "area") + (f" and {len(causes)} causes" if causes else "")
    text += f" in {len(periods)} periods." if periods else "."
    risks, signals = areas["rr_mean"].dropna(), areas["signal"].value_counts()
    if not len(risks):
        return text
    high = counted(signals.get("high", 0), "estimate" if causes else "area-period" if periods else "area")
    return (
        f"{text} Smoothed relative risks run from {risks.min():.3g} to {risks.max():.3g}, where 1 is the risk that the "
        f"expected counts assume. Risk is probably above {contents.run['threshold']:g} in {high} (a probability of "
        f"{HIGH_SIGNAL} or more) and probably below it in {signals.get('low', 0):,} ({LOW_SIGNAL} or less)."
    )


def _diagnostic(row: dict[str, Any]) -> dict[str, Any]:
    criterion, value = row["criterion"], row["value"]
    shown = format_value(value, ".3f" if "R-hat" in criterion else None) or "not computable"
    return {
        "meaning": next((text for start, text in _CRITERIA.items() if criterion.startswith(start)), criterion),
        "measure": f"{criterion[0].upper()}{criterion[1:]}: {shown}; should be {row['rule']} {row['limit']:g}",
        "passed": row["passed"],
    }
