"""Options that several commands share."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

BAD_INPUT = 2
NOT_CONVERGED = 3


def option(panel: str, help: str, metavar: str | None = None, *names: str, show_default: bool = False) -> Any:
    """An option under a heading of the help. A switch needs its name, or Typer adds a --no- form."""
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=show_default)


AreasFile = Annotated[Path, typer.Argument(metavar="AREAS", help="Boundary file.", show_default=False)]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="Folder written by fit.", show_default=False)]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.", show_default=False)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Random seed; one is drawn and recorded if not given.")]
Level = Annotated[float, typer.Option(help="Probability inside each interval.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Time = Annotated[str | None, option("Data", "Column of periods, for an analysis in space and time.", "COL")]


def expand_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter; Typer sees each field as an option of its own."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters.extend(inspect.signature(groups[parameter.name], eval_str=True).parameters.values())
        else:
            parameters.append(parameter)

    def run(**options: Any) -> None:
        built = {
            name: group(**{field.name: options.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**options, **built)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    run.__doc__ = command.__doc__
    return run
