from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from spatialsmr.api.publish_options import PublishOptions
from spatialsmr.cli.options import NOT_CONVERGED, OutFolder, Quiet, option
from spatialsmr.core.errors import counted

_RUNS = "Folders written by fit, scan or investigate: all that is to be released together."


def publish(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help=_RUNS, show_default=False)],
    out: OutFolder,
    options: PublishOptions,
    grey: Annotated[bool, option("Figures", "Draw the maps in greys.", None, "--grey")] = False,
    quiet: Quiet = False,
) -> None:
    """Redraw saved runs for release, hiding small counts everywhere. Exits with 3 if one did not converge."""
    from spatialsmr.api.publish import write_release

    written = write_release(runs, out, replace(options, palette="grey" if grey else "colour", progress=not quiet))
    for name, each in written.items():
        if "unreliable" in (table := each.table) and "rr_mean" in table:
            hidden, unreliable = int((table["status"] == "hidden").sum()), int(table["unreliable"].sum())
            typer.echo(
                f"{f'{name}: ' * (len(written) > 1)}{hidden:,} of {counted(len(table), 'count')} hidden in areas.csv; "
                f"{counted(unreliable, 'estimate')} flagged unreliable."
            )
    where = "in each folder there" if len(written) > 1 else "there first"
    typer.echo(f"\nResults are in {out}; open report.html {where}.", err=True)
    if not all(each.converged for each in written.values()):
        raise typer.Exit(NOT_CONVERGED)
