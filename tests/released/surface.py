"""What programs can rely on: names, keywords, flags and output columns, read from the installed spatialsmr.

`python -m tests.released.surface COMMIT`, run against a release that `releases.py` lists, records it in the folder of
that name. The records beside this file are never made again or edited.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import shlex
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import pandas as pd
import typer
from typer.testing import CliRunner

import spatialsmr as ss
from spatialsmr.cli.app import app
from tests.released.releases import RELEASES

STUDY = Path(__file__).with_name("study")
# Functions that return a class which has no public name.
RESULTS = {"investigate": "Investigation", "scan": "Scan", "check": "Checks", "compare": "Comparison"}
PACKAGES = ("", ".checks", ".clusters", ".figures", ".neighbours", ".standardise")


def python_names():
    """Each public name, with the parameters of functions and the members of classes."""
    found = {}
    for package in (importlib.import_module(f"spatialsmr{name}") for name in PACKAGES):
        found |= {f"{package.__name__}.{name}": describe(getattr(package, name)) for name in package.__all__}
    return found | {f"the result of {name}": describe(result_of(getattr(ss, name))) for name in RESULTS}


def result_of(function):
    result = inspect.unwrap(function).__annotations__["return"]
    return inspect.unwrap(function).__globals__[result] if isinstance(result, str) else result


def describe(thing):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return {}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    names = {*dir(thing), *fields, *re.findall(r"self\.(\w+)", inspect.getsource(thing))}
    members = {name: describe(getattr(thing, name, None)) for name in sorted(names) if not name.startswith("_")}
    return {"members": members} | ({"parameters": parameters(thing)} if thing is ss.Sampling else {})


def parameters(function):
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind == each.VAR_KEYWORD:
            scope = inspect.unwrap(function).__globals__
            hint = eval(each.annotation, scope) if isinstance(each.annotation, str) else each.annotation
            for group in typing.get_args(hint):
                found |= {name: {} for name in group.__annotations__ if name not in found}
            continue
        found[each.name] = {} if each.kind == each.KEYWORD_ONLY else {"position": place}
        found[each.name] |= {"required": True} if each.default is each.empty else {"default": plain(each.default)}
    return found


def command_flags():
    """Each command's arguments by position and its options by every spelling."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            about = {"required": each.required, "repeats": each.multiple or each.nargs == -1}
            about |= {"switch": bool(getattr(each, "is_flag", False)), "default": plain(each.default)}
            spellings = [arguments.index(each)] if each in arguments else each.opts + each.secondary_opts
            found |= {f"{name} {spelling}": about for spelling in spellings}
    return found


def plain(value):
    return json.loads(json.dumps(value, default=str))


def run(line, out):
    result = CliRunner().invoke(app, [*shlex.split(line), "--out", str(out)], catch_exceptions=False)
    assert result.exit_code in (0, 3), result.output


def outputs(jobs, folder, *, numbers):
    """The files that the jobs write in a copy of the study, with their columns or keys."""
    shutil.copytree(STUDY, folder, dirs_exist_ok=True)
    before = set(folder.iterdir())
    with contextlib.chdir(folder):
        for out, line in jobs.items():
            run(line, f"{out}_totals.csv" if out == "working" else out)
    files = sorted(file for file in folder.rglob("*") if file.is_file() and file not in before)
    return {file.relative_to(folder).as_posix(): contents(file, numbers) for file in files if file.name[0] != "."}


def contents(file, numbers):
    if file.suffix == ".json":
        return dict.fromkeys(json.loads(file.read_text(encoding="utf-8")))
    if file.suffix != ".csv":
        return {}
    table = pd.read_csv(file)
    # Monte Carlo p-values depend on the stream of random numbers, which is not promised.
    held = [name for name in table.select_dtypes("number") if numbers and not re.search(r"(^|_)p(_|$)", name)]
    return {name: float(table[name].sum()) if name in held else None for name in table}


def documented_only(names):
    """A class's members are public only if its docstring or the manual names them."""
    manual = "\n".join(page.read_text(encoding="utf-8") for page in Path(ss.__file__).parents[1].glob("docs/*.md"))
    sources = "\n".join(file.read_text(encoding="utf-8") for file in Path(ss.__file__).parent.rglob("*.py"))
    for name, about in names.items():
        title = RESULTS[name.split()[-1]] if " " in name else name.rpartition(".")[2]
        docstring = re.search(rf'class {title}\b[^\n]*\n\s+"""(.*?)"""', sources, re.DOTALL)
        for member in list(about.get("members", ())):
            if not re.search(rf"[`.]{member}\b", manual) and not re.search(rf"\b{member}\b", docstring[1]):
                del about["members"][member]
    return names


def record(release):
    folder = release.folder
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "python": documented_only(python_names()),
            "commands": command_flags(),
            "exact_outputs": outputs(release.exact_jobs, Path(scratch, "exact"), numbers=True),
            "sampled_outputs": outputs(release.sampled_jobs, Path(scratch, "sampled"), numbers=False),
        }
    shutil.copytree(STUDY, folder / "atlas")
    for name, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    with contextlib.chdir(folder / "atlas"):
        for name, line in release.saved_runs.items():
            run(f"{line} --no-figures", folder / name)
        run(f"atlas {release.atlas} --workers 1 --quiet", "out")
    shutil.move(folder / "atlas/out/private", folder / "atlas_private")
    shutil.move(folder / "atlas/out/public/atlas.csv", folder)
    shutil.rmtree(folder / "atlas")


if __name__ == "__main__":
    record(RELEASES[sys.argv[1]])
