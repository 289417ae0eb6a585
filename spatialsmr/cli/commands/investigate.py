from dataclasses import replace
from typing import Annotated

import typer

from spatialsmr.cli.options import NOT_CONVERGED, AreasFile, Counts, OutFolder, Overwrite, Quiet
from spatialsmr.clusters.options import InvestigationOptions
from spatialsmr.core.errors import InputError
from spatialsmr.core.outputs import require_free
from spatialsmr.disclosure.options import SmoothedDisclosureOptions


def investigate(
    areas_file: AreasFile,
    out: OutFolder,
    options: InvestigationOptions,
    hiding: SmoothedDisclosureOptions,
    # Typer has no option of many values, so the rest of "--area A B C" arrives here.
    more_areas: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    counts: Counts = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Report on whether named areas, or those round a source, have more cases than expected."""
    require_free(out, "investigate", overwrite=overwrite)
    if more_areas and not options.area:
        raise InputError(f'Cannot place "{more_areas[0]}". Put ids after --area, and quote text that has spaces.')
    from spatialsmr.disclosure.rule import disclosure_rule

    rule = disclosure_rule(**vars(hiding))
    from spatialsmr.api.investigate import gather_findings
    from spatialsmr.api.releasing import save_alone
    from spatialsmr.clusters.investigation.conclusion import as_text

    options = replace(options, area=[*options.area, *(more_areas or ())], progress=not quiet)
    result = gather_findings(areas_file, counts, options)
    written = save_alone(result if rule else result.with_risks(), out, "investigate", rule, overwrite=overwrite)
    typer.echo(as_text(written.findings))
    typer.echo(f"\nResults are in {out}; open report.html there first.", err=True)
    if not written.converged:
        raise typer.Exit(NOT_CONVERGED)
