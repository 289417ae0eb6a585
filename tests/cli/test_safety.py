"""No command harms what it did not write, and faults of the machine end in a message."""

import os
import random
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import spatialsmr as ss
from spatialsmr.cli import app
from tests.released.releases import BY_AGE, QUICK
from tests.released.surface import STUDY

FIT = f"fit areas.gpkg --engine sparse --no-figures {QUICK}"
EXPECTED = "expected by_age.csv --population people --strata age"
SCAN = "scan areas.gpkg --replicates 99 --seed 1 --quiet"
INVESTIGATE = "investigate areas.gpkg --area a0 --replicates 99 --no-smooth --seed 1 --quiet"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs resource limits and signals")


@pytest.fixture
def study(tmp_path, monkeypatch):
    folder = shutil.copytree(STUDY, tmp_path / "study")
    shutil.copytree(STUDY.parent / "b3ae76c/suppressed_strata", folder / "run")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def run(run_cli, study):
    return lambda line: run_cli(*shlex.split(line))


def snapshot(folder):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {str(file.relative_to(folder)): file.read_bytes() for file in files if ".partial-" not in str(file)}


def program(line, before=""):
    return [sys.executable, "-c", f"{before}\nfrom spatialsmr.cli.app import main\nmain()", *shlex.split(line)]


def capped(size):
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --out .", "areas.gpkg is an input"),
        (f"{FIT.replace('areas', 'run/areas')} --out run", "areas.gpkg is an input"),
        (f"{FIT} --out mine", "did not write and would replace: areas.csv"),
        (f"{FIT} --covariate x --out mine/too", "did not write and would replace: rate_ratios.csv"),
        ("publish run --out mine", "did not write and would replace: areas.csv"),
        (f"{EXPECTED} --out by_age.csv", "by_age.csv is an input"),
        (f"{EXPECTED} --out mine/../by_age.csv", "by_age.csv is an input"),
        (f"{EXPECTED} --out mine/areas.csv", "not a table of SMRs that spatialsmr wrote"),
        (f"{EXPECTED} --out run/areas.csv", "results of fit"),
        (f"{EXPECTED} --funnel mine/photo.png", "not a figure that spatialsmr wrote"),
        (f"{SCAN} --out run", "results of fit"),
        (f"{INVESTIGATE} --out run", "results of fit"),
        ("neighbours areas.gpkg --out run", "results of fit"),
    ],
)
def test_overwrite_is_refused_before_any_work(run, study, monkeypatch, line, message):
    (study / "mine/too").mkdir(parents=True)
    (study / "mine/too/rate_ratios.csv").write_text("term,note\n")
    (study / "mine/areas.csv").write_text("id,note\n")
    (study / "mine/photo.png").write_bytes(b"\x89PNG")
    before = snapshot(study)
    with monkeypatch.context() as patch:
        patch.setattr("hashlib.file_digest", lambda *_: pytest.fail("an input was read"))
        result = run(f"{line} --overwrite")
    assert (result.exit_code, snapshot(study)) == (2, before)
    assert message in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        f"{EXPECTED} --out a.csv --working b.csv --chart c.svg --funnel d.pdf",
        "smr by_year.csv --by year --out a.csv --funnel b.png",
        "rates by_age.csv --population people --strata age --standard european-2013 --out a.csv",
        "regress by_year.csv --formula 'observed ~ x' --expected expected --out a.csv",
    ],
)
def test_lone_files_replace_their_own_kind(run, line):
    assert [run(line + flag).exit_code for flag in ("", "", " --overwrite")] == [0, 2, 0]


def test_python_keeps_the_same_rule(study):
    areas = ss.read_areas("run/areas.gpkg")
    fit = ss.fit(areas.dropna(subset="observed")[["observed", "expected", "geometry"]], engine="sparse", progress=False)
    graph, figure = ss.build_neighbours(areas), plt.figure()
    Path("mine.gal").write_text("2\nx 1\ny\ny 1\nx\n")
    for kind in ("png", "pdf", "svg"):
        figure.savefig(f"mine.{kind}")
    before = snapshot(study)
    for save in (
        lambda: fit.save("run", overwrite=True, figures=False),
        lambda: ss.scan(ss.read_areas("areas.gpkg"), replicates=99, progress=False).save("run", overwrite=True),
        lambda: ss.neighbours.write_neighbours(graph, "mine.gal", overwrite=True),
        *(lambda k=kind: ss.figures.save_figure(figure, f"mine.{k}", overwrite=True) for kind in ("png", "pdf", "svg")),
    ):
        with pytest.raises(ss.InputError, match=r"[Cc]hoose another"):
            save()
    assert snapshot(study) == before
    for suffix in ("gal", "graph", "bugs") * 2:
        ss.neighbours.write_neighbours(graph, f"ours.{suffix}", overwrite=True)


def test_publishing_clears_what_a_killed_command_left(run, study):
    left = study / "public/.partial-0123abcd/new"
    left.mkdir(parents=True)
    (left / "areas.csv").write_text("every count")
    assert run("publish run --out public --suppress-below 5 --format png --quiet --overwrite").exit_code == 0
    assert not list(study.rglob(".partial-*"))


def test_marks_in_a_path_mean_nothing(run):
    for folder in ("new!", "a::b/c!d") if os.name == "posix" else ("new!",):
        assert run(f"{FIT} --out {folder}").exit_code == 3
        assert len(ss.load(folder).areas) == 13
        assert (Path(folder) / "areas.gpkg").is_file()


def test_a_geopackage_that_cannot_be_written_is_explained(study):
    fit = ss.load("run")
    fit.areas["NAME"] = "clashes with name"
    with pytest.raises(ss.InputError, match=r"Cannot write areas\.gpkg"):
        fit.save("other", figures=False)


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs a folder that looks writable and is not")
def test_a_folder_that_only_looks_writable_is_refused_before_any_work(run):
    result = run("fit absent.gpkg --out /proc/results")
    assert (result.exit_code, "Cannot write /proc/results" in result.stderr) == (2, True)


def test_too_little_memory_is_explained(run, monkeypatch):
    monkeypatch.setattr("hashlib.file_digest", lambda *_: bytearray(1 << 60))
    result = run(f"{FIT} --out other")
    assert (result.exit_code, "too little memory" in result.stderr) == (2, True)


@posix_only
def test_a_disk_that_fills_inside_the_posterior_file_is_explained(run, study):
    line = f"{FIT} --draws 3000 --max-draws 3000 --out run --overwrite"
    assert run(line).exit_code in (0, 3)
    before = snapshot(study)
    result = subprocess.run(program(line, capped(200_000)), capture_output=True, text=True)
    assert (result.returncode, snapshot(study)) == (2, before)
    assert "Error: Cannot write run: File too large" in result.stderr
    assert "Traceback" not in result.stderr


def test_windows_does_not_expand_arguments(monkeypatch):
    given = {}
    monkeypatch.setattr("typer.Typer.__call__", lambda _, **options: given.update(options))
    app.main()
    assert given.get("windows_expand_args") is False


@posix_only
def test_a_read_only_install_needs_no_home(tmp_path):
    """Files take the place of the cache folders, since permissions do not stop an administrator."""
    package = Path(ss.__file__).parent
    copy = shutil.copytree(package, tmp_path / "spatialsmr", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path.parent for path in copy.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    code = (
        f"import spatialsmr as ss; areas = ss.read_areas({str(STUDY / 'areas.gpkg')!r});"
        "ss.neighbours.audit_neighbours(areas); ss.build_model(areas); ss.figures.plot_map"
    )
    settings = {"HOME": os.devnull, "PATH": os.environ["PATH"]}
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Matplotlib" not in result.stderr


WRITERS = {
    "demo": "demo --quiet",
    "fit": f"fit areas.gpkg {BY_AGE} --engine sparse {QUICK}",
    "smr": "smr by_year.csv --by year",
    "expected": EXPECTED,
    "rates": "rates by_age.csv --population people --strata age --standard european-2013",
    "regress": "regress by_year.csv --formula 'observed ~ x' --expected expected",
    "neighbours": "neighbours areas.gpkg",
    "check": "check run --no-refit --quiet",
    "compare": "compare run second_run --no-refit --quiet",
    "scan": SCAN,
    "investigate": INVESTIGATE,
    "publish": "publish run --suppress-below 5 --format png --quiet",
    "atlas": "atlas atlas.toml --workers 1 --quiet",
}
# A process that has run the command once forks a copy for each kill, so the moments fall in the work, not in imports.
KILLER = """
import os, signal, sys, time
from spatialsmr.cli.app import app
def once():
    try:
        app(sys.argv[1:])
    except SystemExit as end:
        return end.code or 0
once()
for line in sys.stdin:
    start = time.perf_counter()
    if not (child := os.fork()):
        os.setsid()
        os._exit(once())
    if float(line):
        time.sleep(float(line))
        os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print("ended", code, time.perf_counter() - start, flush=True)
"""


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("command", WRITERS)
def test_kills_and_full_disks_leave_results_whole(study, command):
    shutil.copytree("run", "second_run")
    inputs, line = snapshot(study), f"{WRITERS[command]} --out out --overwrite"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}

    def results():
        out = study / "out" / "public" if command == "atlas" else study / "out"
        files = [out] if out.is_file() else [file for file in out.rglob("*") if file.is_file()]
        return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files if ".partial-" not in str(file)}

    with subprocess.Popen([sys.executable, "-c", KILLER, *shlex.split(line)], text=True, **pipes) as killer:

        def attempt(seconds):
            print(seconds, file=killer.stdin, flush=True)
            _, code, taken = next(said for said in killer.stdout if said.startswith("ended")).split()
            return int(code), float(taken)

        code, whole = attempt(0)
        rng, killed = random.Random(1), 0
        while killed < 20:
            before, start = results(), time.time_ns()
            killed += attempt(rng.uniform(0, whole))[0] == -9
            after = results()
            replaced = all(changed > start - 10**7 and content for changed, content in after.values())
            assert after == before or (after.keys() == before.keys() and replaced)
            whole *= 0.98 if after != before else 1
        assert attempt(0)[0] == code in (0, 3)
        killer.stdin.close()
    assert not list(study.rglob(".partial-*/new"))

    before = results()
    cap = max(len(content) for _, content in before.values()) // 2
    result = subprocess.run(program(line, capped(cap)), capture_output=True, text=True)
    assert (result.returncode, "Traceback" in result.stderr, results()) == (2, False, before), result.stderr
    assert inputs.items() <= snapshot(study).items()
