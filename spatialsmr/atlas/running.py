"""A whole atlas in one run."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spatialsmr.atlas.batches import FULL, Batch, batches_of
from spatialsmr.atlas.cluster import run_on_cluster
from spatialsmr.atlas.counting import LongTable
from spatialsmr.atlas.jobs import Job, Summary, fit_map, graph_fingerprint, map_seed
from spatialsmr.atlas.processes import Failure, attempt, run_in_processes
from spatialsmr.atlas.publishing import publish_atlas
from spatialsmr.atlas.settings import Settings, read_settings
from spatialsmr.atlas.store import Store
from spatialsmr.atlas.tasks import Task
from spatialsmr.core.computing import count_threads
from spatialsmr.core.errors import InputError, counted, list_some
from spatialsmr.core.notices import Notice, notice_fields, notify, recording
from spatialsmr.core.options import public
from spatialsmr.core.outputs import PathLike, atomic_file, write_csv
from spatialsmr.core.progress import progress_bar
from spatialsmr.core.workload import Workload, announce_work, plan
from spatialsmr.disclosure.across_maps import conceal_across_maps
from spatialsmr.disclosure.records import public_record
from spatialsmr.disclosure.rule import Disclosure, Preset, disclosure_rule
from spatialsmr.disclosure.shift import Shift
from spatialsmr.engines.workload import SMALLER
from spatialsmr.neighbours.adjacency import Adjacency
from spatialsmr.prepare.ledger import announce
from spatialsmr.prepare.reading import read_map

# What a process takes for its libraries.
_WORKER_BYTES = 4e8


@public
def run_atlas(
    path: PathLike,
    out: PathLike,
    *,
    suppress_below: int | None = None,
    disclosure: Preset | None = None,
    refit: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit every map that an atlas file describes, and publish a site, a PDF and one table in ``out/public``.

    Run it again after an interruption or a change of data: only the maps that are absent or out of date are fitted, and
    the numbers are those of an unbroken run. ``out/private`` holds every count, and must never be published.

    Parameters
    ----------
    path, out
        The atlas file, in TOML (see docs/atlas.md), and the folder to write.
    suppress_below, disclosure
        Hide counts under this number, or by an agency's rule, in every map and in every difference between maps.
    refit
        Under a rule the models are not given the hidden counts. False gives them every count, so that a statistician
        can recover most from the smoothed values. By default, as the atlas file says.
    workers
        Local processes: one for each core by default. It does not change the result.
    scheduler
        The address of a Dask scheduler on whose workers to fit the maps.
    overwrite
        Use a folder that holds another atlas or other files, or publish counts that the last run hid.
    progress
        Whether to show progress.

    Returns
    -------
    A row for each map, indexed by the columns of ``by``. ``status`` is "converged", "not converged", "bad input" or
    "failed", and ``error`` says why: a map that fails raises nothing, unless all do. The other columns are ``engine``,
    ``seed``, ``reused`` and ``page``. Under a rule there are also the number ``hidden``, and against the fit to every
    count the ``median_shift`` and ``largest_shift`` of a risk and the number of ``signals_changed``.
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"--workers must be a whole number of at least 1, not {workers}.")
    settings = read_settings(Path(path))
    rule = _strictest_rule(settings, suppress_below, disclosure, refit)
    store = Store(Path(out), settings.path, overwrite=overwrite)
    store.require_as_strict(rule.below if rule else 0)
    workers = count_threads(workers)

    with recording() as record:
        table = LongTable(read_map(settings.areas, settings.data), settings)
        adjacency = settings.graph.graph(table.areas)
    seed = store.seed if settings.seed is None else settings.seed
    tasks = _count(table, settings, seed, rule, progress)
    batches = batches_of([task for task in tasks if not task.failure], table.plan, settings, seed)
    _make_jobs(batches, adjacency, settings, rule)
    _require_some(tasks)
    with recording() as balance:
        announce(table.accounts, "the table")
    record.absorb(balance.notices, {})

    with store.opened(suppress_below=rule.below if rule else 0):
        _fit_outstanding(batches, adjacency, store, workers, scheduler, progress)
        shared = {"accounts": table.accounts.to_dict(), **notice_fields(record.notices)}
        maps = _write_record(tasks, store, {"seed": seed, "input_checksums": record.checksums, **shared})
        _require_some(tasks)
        _announce(tasks)
        if rule is not None:
            _tell_of_hiding(maps, len(adjacency))
        shown = {task.map: task.contents(table.areas.geometry, rule, record.notices) for task in tasks}
        with store.publishing() as staged:
            publish_atlas(shown, settings, public_record(shared, rule) if rule else shared, staged, workers, progress)
    return record.attach(maps)


def _strictest_rule(settings: Settings, below: int | None, preset: str | None, refit: bool | None) -> Disclosure | None:
    """The command can add to the counts that the file hides, but never show more."""
    if preset and settings.disclosure and preset != settings.disclosure:
        raise InputError(f'{settings.path.name} has disclosure = "{settings.disclosure}", not "{preset}". Give one.')
    disclosure_rule(below, preset)
    below = max(below or 0, settings.suppress_below or 0) or None
    refit = False if refit is None and not settings.refit else refit
    return disclosure_rule(below, preset or settings.disclosure, hide_smoothed=settings.hide_smoothed, refit=refit)


def _count(table: LongTable, settings: Settings, seed: int, rule: Disclosure | None, progress: bool) -> list[Task]:
    """Each map's counts, and which of them are hidden."""

    def count(task: Task, _: None) -> None:
        task.counts = table.of_map(task.map, [*settings.model["covariates"], *settings.model["categorical"]])
        task.accounts = table.accounts_of(task.map).to_dict()

    tasks = [Task(map, map_seed(seed, map.key)) for map in table.plan.maps]
    with progress_bar("Checking the counts", len(tasks), show=progress) as advance:
        for task in tasks:
            with recording(silent=True) as held:
                task.outcome, task.data_notices = attempt(count, task, None), held.notices
            advance(1)
    if rule is not None:
        usable = [task for task in tasks if not task.failure]
        concealed = conceal_across_maps([task.map.slices for task in usable], table.of_slice, table.plan.totals, rule)
        for task, each in zip(usable, concealed, strict=True):
            task.concealed = each
        if not rule.refit and any(each.hidden.any() for each in concealed):
            notify(rule.warning_without_refit, weighty=True)
    return tasks


def _make_jobs(batches: Sequence[Batch], adjacency: Adjacency, settings: Settings, rule: Disclosure | None) -> None:
    graph = graph_fingerprint(adjacency)
    for batch in batches:
        with recording(silent=True) as held:
            if failure := attempt(lambda each, _: each.prepare(adjacency, graph, settings, rule), batch, None):
                batch.deliver({FULL: failure})
        for task in batch.tasks.values():
            task.data_notices += held.notices


def _require_some(tasks: Sequence[Task]) -> None:
    failures = [task.failure for task in tasks if task.failure]
    if len(failures) == len(tasks):
        text = f'No map could be fitted. The first, "{tasks[0].map.title}": {failures[0].message}'
        raise InputError(text) if failures[0].bad_input else RuntimeError(f"{text}\n{failures[0].details}")


def _fit_outstanding(
    batches: Sequence[Batch], adjacency: Adjacency, store: Store, workers: int, scheduler: str | None, progress: bool
) -> None:
    """Each result is saved as it arrives, and then read back, so that a new one cannot differ from a resumed one."""
    jobs = [(batch, kind, job) for batch in batches for kind, job in batch.jobs.items()]
    found: dict[int, dict[str, Summary | Failure]] = {id(batch): {} for batch in batches}

    def receive(batch: Batch, kind: str, outcome: Summary | Failure, *, reused: bool) -> bool:
        """Whether that was the batch's last."""
        found[id(batch)][kind] = outcome
        if is_last := len(found[id(batch)]) == len(batch.jobs):
            batch.deliver(found.pop(id(batch)), reused=reused)
        return is_last

    due: list[tuple[Batch, str, Job]] = []
    for batch, kind, job in jobs:
        if saved := store.load(batch.name(kind), job.fingerprint):
            receive(batch, kind, saved, reused=True)
        else:
            due.append((batch, kind, job))
    if not due:
        return
    if not scheduler:
        _plan([job.work for _, _, job in due], workers, progress)
    done = sum(task.reused for batch in batches for task in batch.tasks.values())
    total = sum(len(batch.tasks) for batch in batches if batch.jobs and id(batch) in found)
    description = f"Fitting {counted(total, 'map')}" + (f" ({done:,} already done)" if done else "")
    run = partial(run_on_cluster, address=scheduler) if scheduler else partial(run_in_processes, workers=workers)
    outcomes = run(fit_map, adjacency, [job for _, _, job in due])
    with closing(outcomes), progress_bar(description, total, show=progress) as advance:
        for place, outcome in outcomes:
            batch, kind, job = due[place]
            if not isinstance(outcome, Failure):
                store.save(batch.name(kind), job.fingerprint, outcome)
                outcome = store.load(batch.name(kind), job.fingerprint) or Failure(
                    "Its saved result cannot be read back."
                )
            if receive(batch, kind, outcome, reused=False):
                advance(len(batch.tasks))


def _plan(works: Sequence[Workload], workers: int, progress: bool) -> None:
    """An atlas can be stopped and resumed, so the limit on time is for each fit."""

    def on(count: int) -> Workload:
        count = min(count, len(works))
        return Workload(
            max(each.seconds for each in works), count * (_WORKER_BYTES + max(each.bytes for each in works))
        )

    fewer = ((f"--workers {count}", on(count)) for count in range(workers - 1, 0, -1))
    plan("The largest fit of this atlas, on every worker,", on(workers), fewer, SMALLER, show=False)
    seconds = max(sum(each.seconds for each in works) / workers, on(workers).seconds)
    announce_work("Fitting this atlas", on(workers)._replace(seconds=seconds), show=progress)


def _write_record(tasks: Sequence[Task], store: Store, shared: dict[str, Any]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples([task.map.labels for task in tasks], names=tasks[0].map.columns)
    maps = pd.DataFrame([task.row() for task in tasks], index if index.nlevels > 1 else index.get_level_values(0))
    with atomic_file(store.private / "maps.csv", None, overwrite=True) as scratch:
        write_csv(maps, scratch)
    store.write_private("log.json", shared | {"maps": [task.record() for task in tasks]})
    return maps


def _tell_of_hiding(maps: pd.DataFrame, areas: int) -> None:
    moves = maps["median_shift"].median(), maps["largest_shift"].max()
    shift = Shift(*moves, int(maps["signals_changed"].sum()), areas * len(maps))
    notify(f"Hidden: {maps['hidden'].sum():,.0f} of {counted(shift.estimates, 'count')}. {shift} See private/maps.csv.")


def _announce(tasks: Sequence[Task]) -> None:
    """Give each notice and each error once, with the maps that it is about."""
    about: dict[Notice, list[str]] = {}
    for task in tasks:
        for notice in [Notice(f"NOT FITTED: {task.failure.message}", weighty=True)] if task.failure else task.notices:
            about.setdefault(notice, []).append(f'"{task.map.title}"')
    for notice, titles in sorted(about.items(), key=lambda item: item[0].startswith("NOT ")):
        maps = "Every map" if len(titles) == len(tasks) > 1 else list_some(titles, 3)
        notify(f"{maps}: {notice}", weighty=notice.weighty)
