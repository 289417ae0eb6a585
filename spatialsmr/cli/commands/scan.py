from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from spatialsmr.cli.options import Counts, OutFolder, Overwrite, Quiet
from spatialsmr.cli.printing import print_table
from spatialsmr.clusters.options import BesagNewellOptions, GlobalTestOptions, ScanOptions
from spatialsmr.core.errors import InputError, counted
from spatialsmr.core.notices import recording
from spatialsmr.core.options import Option
from spatialsmr.core.outputs import require_free
from spatialsmr.disclosure.options import DisclosureOptions

_UNPRINTED = ("areas", "n_estimated", "first_day", "last_day")
GlobalTests = Annotated[bool, Option("With the poisson model, also test for clustering.", panel="Global tests")]


def scan(
    areas_file: Annotated[Path, typer.Argument(metavar="AREAS", help="Boundary file, or a SaTScan .prm file.")],
    out: OutFolder,
    options: ScanOptions,
    tests: GlobalTestOptions,
    hiding: DisclosureOptions,
    counts: Counts = None,
    global_tests: GlobalTests = True,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Search the whole map for clusters, in space or, with --time, in space and time."""
    require_free(out, "scan", overwrite=overwrite)
    from spatialsmr.disclosure.rule import disclosure_rule

    rule = disclosure_rule(**vars(hiding))
    if rule is not None and tests.cases is not None:
        raise InputError("Besag and Newell's circles overlap, so they would reveal hidden counts. Drop --besag-newell.")
    from spatialsmr.api.release_scan import ScanResult
    from spatialsmr.api.releasing import save_alone
    from spatialsmr.api.scan import is_parameter_file, scan_with_setting
    from spatialsmr.clusters.scan_wording import settings_in_words
    from spatialsmr.clusters.tests.clustering import global_tests as test_map
    from spatialsmr.clusters.tests.nearest_cases import besag_newell

    testable = options.chosen_model == "poisson" and not options.purely_temporal and not is_parameter_file(areas_file)
    if not testable and (flags := tests.given("cases", "scale")):
        raise InputError(f"{flags[0]} belongs to the global tests, which go only with a poisson scan of boundaries.")
    with recording() as record:
        result, setting = scan_with_setting(areas_file, counts, replace(options, progress=not quiet), record)
    data, tables = setting.data, {}
    if global_tests and testable:
        tables["global_tests"] = test_map(data.areas, data, **vars(replace(tests, seed=result.run["seed"])))
    if tests.cases is not None:
        tables["besag_newell"] = besag_newell(data.areas, data, **vars(BesagNewellOptions.of(tests)))
    written, tables, unseen, _ = save_alone(ScanResult(result, tables), out, "scan", rule, overwrite=overwrite)

    typer.echo("".join(f"{name}: {text}.\n" for name, text in settings_in_words(written.run).items()))
    if written.clusters.empty:
        typer.echo("No cluster to show.")
    else:
        unprinted = [*_UNPRINTED, *["statistic"] * (written.run["shape"] != "ellipse")]
        print_table(written.clusters.drop(columns=unprinted, errors="ignore"), most_rows=10)
    if withheld := written.run.get("withheld"):
        typer.echo(f"Withheld, to protect small counts: {counted(withheld, 'cluster')}.")
    if written.signals is not None:
        signals = counted(len(written.signals) + unseen, "signal")
        hiding_them = f"; {unseen:,} WITHHELD, and so not in the results" if unseen else ""
        typer.echo(f"\n{signals} at p <= {written.run['signal_level']:g}, now or last time{hiding_them}.")
        if len(written.signals):
            print_table(written.signals.drop(columns=["areas", "direction", "outline"]))
    if "global_tests" in tables:
        typer.echo()
        print_table(tables["global_tests"])
    typer.echo(f"\nResults are in {out}; open report.html there first.", err=True)
