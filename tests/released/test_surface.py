"""Programs written against a release keep working. Additions pass; a removal or a changed meaning fails."""

import json
from functools import cache

import pytest

from tests.released import surface
from tests.released.releases import RELEASES

pytestmark = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
# The first release's default let hidden counts be recovered from the published risks.
CORRECTED_DEFAULTS = {("spatialsmr.publish", "refit"), ("publish", "--refit")}
# These were the distance between two homes.
CORRECTED_COLUMNS = {("controls/clusters.csv", "radius_km"), ("outbreak/clusters.csv", "radius_km")}


def released(release, name):
    return json.loads((release.folder / f"{name}.json").read_text(encoding="utf-8"))


def breaks(owner, then, now):
    for name, about in then.get("members", {}).items():
        if name in now["members"]:
            yield from breaks(f"{owner}.{name}", about, now["members"][name])
        else:
            yield f"{owner}.{name} is gone"
    before, after = then.get("parameters", {}), now.get("parameters", {})
    for name, about in before.items():
        held = {key: about[key] for key in ("position", "default") if key in about}
        if name not in after:
            yield f"{owner} has lost {name}"
        elif not held.items() <= after[name].items() and (owner, name) not in CORRECTED_DEFAULTS:
            yield f"{owner}: {name} was {about} and is {after[name]}"
    for name, about in after.items():
        if "parameters" in then and about.get("required") and not before.get(name, {}).get("required"):
            yield f"{owner} now requires {name}"


def test_every_name_and_keyword_remains(release):
    then, now = released(release, "python"), surface.python_names()
    assert set(then) <= set(now)
    assert [fault for name in then for fault in breaks(name, then[name], now[name])] == []


def test_every_flag_remains(release):
    then, now = released(release, "commands"), surface.command_flags()
    assert set(then) <= set(now)
    faults = [flag for flag in now.keys() - then.keys() if now[flag]["required"] and f"{flag.split()[0]} --out" in then]
    for flag, before in then.items():
        after = now[flag]
        # A default may move between the flag and the function behind it; the outputs below hold its effect.
        moved = None in (before["default"], after["default"]) or tuple(flag.split()) in CORRECTED_DEFAULTS
        if (
            after["switch"] != before["switch"]
            or after["required"] > before["required"]
            or after["repeats"] < before["repeats"]
            or (after["default"] != before["default"] and not moved)
        ):
            faults.append(f"{flag} was {before} and is {after}")
    assert faults == []


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What every release's jobs write now. A later release repeats the jobs of the earlier ones."""

    @cache
    def of_kind(kind):
        jobs = {out: line for each in RELEASES.values() for out, line in getattr(each, f"{kind}_jobs").items()}
        return surface.outputs(jobs, tmp_path_factory.mktemp(kind), numbers=kind == "exact")

    return of_kind


@pytest.mark.parametrize("kind", ["exact", "sampled"])
def test_every_file_and_column_remains(release, kind, outputs):
    then, now = released(release, f"{kind}_outputs"), outputs(kind)
    assert set(then) <= set(now)
    for file, columns in then.items():
        assert set(columns) <= set(now[file]), file
        totals = {column: total for column, total in columns.items() if total is not None}
        totals = {column: total for column, total in totals.items() if (file, column) not in CORRECTED_COLUMNS}
        assert {column: now[file][column] for column in totals} == pytest.approx(totals, rel=1e-9), file
