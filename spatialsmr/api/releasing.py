"""What every result does to be part of a release, and the saving of a scan or an investigation by itself."""

from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from spatialsmr.api.private import Parts, write_private
from spatialsmr.core.errors import counted
from spatialsmr.core.notices import notify
from spatialsmr.core.outputs import PathLike, atomic_folder
from spatialsmr.disclosure.release import Result, Ruling, exposed_beside_a_map, protect_release
from spatialsmr.disclosure.rule import Disclosure


class Written(Protocol):
    @property
    def table(self) -> pd.DataFrame:
        """Its main table, as published."""

    @property
    def methods(self) -> str: ...

    @property
    def converged(self) -> bool: ...


class Releasable(Result, Protocol):
    def write(self, folder: Path, rule: Disclosure | None, ruling: Ruling) -> Written:
        """Write what the rule and the ruling leave of it, and tell the analyst what that has cost."""


class Saveable(Releasable, Protocol):
    @property
    def inputs(self) -> dict[str, str]: ...

    def private_parts(self) -> Parts: ...


def save_alone(result: Saveable, folder: PathLike, kind: str, rule: Disclosure | None, *, overwrite: bool) -> Any:
    """With a rule it is a release of one. Without, it keeps what ``publish`` needs. Returns what ``write`` does."""
    ruling = Ruling() if rule is None else protect_release([result], rule)[0]
    with atomic_folder(folder, kind, overwrite=overwrite, inputs=result.inputs) as staged:
        written = result.write(staged, rule, ruling)
        if rule is None:
            write_private({"kind": kind, **result.private_parts()}, staged)
    tally = None if rule is None else result.tally(rule, ruling.barred)
    if rule is not None and tally is not None and (exposed := exposed_beside_a_map(tally, rule)):
        notify(
            f"This is protected by itself. Beside a map of the same cases, its sums would give back "
            f"{counted(exposed, 'hidden count')}. To release both, run {kind} without a rule, and then give both "
            "folders to one publish.",
            weighty=True,
        )
    return written
