"""A scan of a map: its options become windows, a statistic and a null model, and what is found becomes a record."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr._version import __version__
from spatialsmr.clusters.cases import Cases, cases_of
from spatialsmr.clusters.chance import SIGNIFICANT, gumbel_p, monte_carlo_p
from spatialsmr.clusters.cluster_table import area_table, cluster_table, coarse_shapes
from spatialsmr.clusters.options import ScanOptions, ScanSettings, TimeSettings
from spatialsmr.clusters.places import Places, place_areas
from spatialsmr.clusters.scan import secondary
from spatialsmr.clusters.scan.null_models import ConstantRisk
from spatialsmr.clusters.scan.search import Found, Search
from spatialsmr.clusters.scan.statistics import Likelihood, Runs
from spatialsmr.clusters.scan.windows import Ellipses, FlexibleShapes, ellipse_forms
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.clusters.scan_wording import null_model
from spatialsmr.clusters.scan_workload import plan_scan
from spatialsmr.clusters.setting import Setting, period_days
from spatialsmr.clusters.signals import with_recurrence
from spatialsmr.clusters.single_cases import cases_alone, single_cases, with_controls
from spatialsmr.core.computing import choose_seed
from spatialsmr.core.counts import AREA, MISSING, PERIOD
from spatialsmr.core.errors import InputError, counted, list_some
from spatialsmr.core.notices import Record, notice_fields, notify
from spatialsmr.prepare.route import Prepared, prepare
from spatialsmr.prepare.spec import DataSpec

FORMAT_VERSION = 1
_SIDES = {"high": 1, "low": -1, "both": 0}
# SaTScan's rule: a cluster that ranks above this among the replicates gets a Gumbel p-value.
_GUMBEL_RANK = 10
_LEAST_LISTED = 0.001


def scan_setting(
    areas: Any, counts: Any, options: ScanOptions, edges: np.ndarray | None = None, places: Places | None = None
) -> Setting:
    """Take the data along the route, and arrange them for the chosen model. The last two come from a .prm file."""
    if not options.prospective and (flags := options.given("run_every", "signal_level", "previous")):
        raise InputError(f"{flags[0]} belongs to a prospective scan. Add --prospective.")
    model, purpose = options.chosen_model, None if options.max_radius is None else "--max-radius"
    # Dated cases alone can also be scanned in time, against a population that is taken to be constant.
    bare = (options.line_list or edges is not None) and not options.given("population", "populations", "controls")
    spec, alone = DataSpec.of(options), model == "permutation" or (options.purely_temporal and bare)
    data = prepare(areas, counts, spec, denominator=not alone, controls=options.controls, edges=edges)
    if PERIOD not in data.counts.layers and (
        flags := TimeSettings.of(options).given() + ["--model permutation"] * (model == "permutation")
    ):
        raise InputError(f"{flags[0]} belongs to a scan over time. Name the periods with --time.")
    if options.prospective and options.line_list and options.end is None:
        notice = "A line list does not say when it ends, so recent days without a case may be missed. Give --end."
        notify(notice, public=True, weighty=True)
    groups = _weekdays(data) if options.day_of_week else None
    if model != "poisson":
        rows = single_cases(data, options, model, purpose, places)
        if rows.homes is not None:  # before an array of every place and period is made
            shapes = partial(_shapes, rows.places, np.bincount(rows.place, rows.people), None)
            plan_scan(shapes, rows.shape[1], options, show=False)
        return cases_alone(rows, groups) if model == "permutation" else with_controls(rows, by_period=options.by_period)
    groups = np.arange(len(data.counts.axis(PERIOD))) if options.by_period else groups
    cases = cases_of(data.counts, options.covariates, groups, one_place=options.purely_temporal)
    return Setting(data, cases, places or place_areas(data, options, purpose))


def _weekdays(data: Prepared) -> np.ndarray:
    if (days := period_days(data)) is None or (days[0] != days[1]).any():
        raise InputError("--day-of-week needs periods that are single days. Give dates in --time, and --period day.")
    return days[0].astype(np.int64) % 7


def run_scan(setting: Setting, options: ScanOptions, record: Record) -> ScanRecord:
    cases, seed, runs = setting.cases, choose_seed(options.seed), _runs(setting.cases, options)
    bernoulli = cases.people is not None
    observed, at_risk = cases.observed, cases.expected if cases.people is None else cases.people
    graph = setting.adjacency(options) if options.shape == "flexible" and setting.homes is None else None
    weight = at_risk.sum(axis=1)
    shapes = partial(_shapes, setting.places, weight, None if graph is None else setting.links(graph))
    if options.purely_temporal:
        observed, at_risk = observed.sum(axis=0, keepdims=True), at_risk.sum(axis=0, keepdims=True)
    else:
        _name_oversized(setting.area_ids, weight, options.max_share * weight.sum())
    plan_scan(shapes, observed.shape[1], options, show=options.progress)
    stratified = options.time_stratified or (bernoulli and options.by_period)
    likelihood = Likelihood(bernoulli, stratified, _SIDES[options.direction], options.min_cases)
    null = cases.permutation or ConstantRisk(observed, at_risk, options.by_period, bernoulli)
    search = Search(observed, at_risk, shapes(options), runs, likelihood, null)
    best, maxima = search.run(options.replicates, seed, threads=options.threads, progress=options.progress)

    found = _clusters(search, best, maxima, _listed(setting, options), options)
    table = cluster_table(found, setting, search, options, _p_values(found, maxima, options))
    if options.prospective:
        table = with_recurrence(table, period_days(setting.data), options.run_every)
    run = {
        "format_version": FORMAT_VERSION,
        **vars(ScanSettings.of(options)),
        **vars(TimeSettings.of(options)),
        "model": options.chosen_model,
        "null_model": null_model(options, setting.data.strata),
        "max_periods": int((runs.stop - runs.start).max()) if cases.periods else None,
        "periods": cases.periods[:1] + cases.ends[-1:],
        "replicates": options.replicates,
        "neighbours": None if graph is None else graph.record,
        "covariates": list(options.covariates),
        "coordinates": options.coordinates,
        "coordinates_crs": None if options.coordinates_crs is None else str(options.coordinates_crs),
        "seed": seed,
        "critical_llr": float(np.quantile(maxima, 1 - SIGNIFICANT, method="higher")),
        "versions": {"spatialsmr": __version__, "numpy": np.__version__},
        "input_checksums": record.checksums,
        "accounts": setting.data.accounts and setting.data.accounts.to_dict(),
        **notice_fields(record.notices),
    }
    tables = record.attach(table), area_table(found, setting)
    return ScanRecord(*tables, run, cases, found, setting.area_ids, *coarse_shapes(found, setting))


def _runs(cases: Cases, options: ScanOptions) -> Runs:
    count = len(cases.periods)
    if not count:
        return Runs.among(1)
    longest = max(count // 2, 1) if options.max_periods is None else options.max_periods
    if not 1 <= options.min_periods <= longest <= count:
        raise InputError(
            f"--max-periods must be from 1 to {count}, the number of periods, and no less than --min-periods; they are "
            f"{longest} and {options.min_periods}."
        )
    if not (options.by_period or options.purely_temporal or cases.permutation) and _has_trend(cases):
        notify(
            "Risk on the whole map differs between periods, so a large cluster may only reflect that trend. "
            "Pass --adjust-trend to seek places that depart from it.",
            public=True,
            weighty=True,
        )
    return Runs.among(count, options.min_periods, longest, prospective=options.prospective)


def _has_trend(cases: Cases) -> bool:
    from scipy.special import chdtrc

    observed, expected = cases.observed.sum(axis=0), cases.expected.sum(axis=0)
    used = expected > 0
    return bool(
        used.sum() > 1 and chdtrc(used.sum() - 1, ((observed - expected)[used] ** 2 / expected[used]).sum()) < 0.01
    )


def _shapes(places: Places, weight: np.ndarray, links: Any, options: ScanOptions) -> Ellipses | FlexibleShapes:
    """``links`` is the matrix of the areas' neighbours, which only flexible shapes need."""
    if options.purely_temporal:
        return Ellipses(np.zeros((1, 2)), np.ones(1), 1.0)
    limits = options.max_share * weight.sum(), places.straight(options.max_radius)
    if options.shape != "flexible":
        points = places.on_plane() if options.forms else places.locations.coordinates
        return Ellipses(points, weight, *limits, ellipse_forms(options.forms), options.penalty, options.split_ties)
    if links is None:
        raise InputError("Flexible shapes follow the borders of areas, and these cases are points. Use ellipses.")
    return FlexibleShapes(places.locations.coordinates, weight, *limits, options.max_areas, links)


def _name_oversized(ids: pd.Index, weight: np.ndarray, most: float) -> None:
    oversized = weight > most * (1 + 1e-9)
    if oversized[weight > 0].all():
        raise InputError("Every area expects more cases than --max-share allows a cluster. Raise it.")
    if oversized.any():
        notify(
            f"Too large for --max-share, and so in no cluster: {counted(int(oversized.sum()), 'area')} "
            f"({list_some(ids[oversized])}).",
            weighty=True,
        )


def _listed(setting: Setting, options: ScanOptions) -> np.ndarray:
    """The places that can belong to a cluster: those with data, less those where nobody is at risk."""
    if setting.homes is not None or (setting.cases.permutation is None and options.secondary != "satscan"):
        return (setting.cases.by_area[1] > 0) | (setting.homes is not None)
    table = setting.data.table
    return setting.cases.ids.isin(table.index[table["status"] != MISSING].unique(AREA))


def _clusters(
    search: Search, best: np.ndarray, maxima: np.ndarray, listed: np.ndarray, options: ScanOptions
) -> list[Found]:
    """The likeliest cluster, and the further ones whose p-value is below 1.

    Where that list ends is chance. SaTScan's rule goes on a little, so as to hold whatever a run of SaTScan lists.
    """
    alone = options.secondary == "none" or (options.secondary == "satscan" and options.purely_temporal)
    floor = np.inf if alone else float(maxima.min())
    if options.secondary == "satscan":
        floor = max(floor - maxima.std() / 4, _LEAST_LISTED)
        found = secondary.as_satscan(search, best, floor)
    elif options.purely_temporal:
        found = secondary.apart_in_time(search, floor)
    else:
        found = secondary.without_overlap(search, best, floor, listed)
    found = found[:1] + [each for each in found[1:] if each.statistic > floor * (1 + 1e-9)]
    if options.purely_temporal:
        return [replace(each, members=np.flatnonzero(listed)) for each in found]
    return [replace(each, members=each.members[listed[each.members]]) for each in found]


def _p_values(found: list[Found], maxima: np.ndarray, options: ScanOptions) -> pd.DataFrame:
    least = 1 / (len(maxima) + 1)
    wanted = options.signal_level if options.prospective else SIGNIFICANT
    if options.p_values == "monte-carlo" and least > wanted:
        notice = f"With {counted(len(maxima), 'replicate')} no p-value can reach {wanted}. Use 999."
        notify(notice, public=True, weighty=True)
    table = pd.DataFrame({"p_value": [monte_carlo_p(each.statistic, maxima) for each in found]}, dtype=float)
    if options.p_values == "monte-carlo":
        return table
    fitted = (table["p_value"] < (_GUMBEL_RANK - 0.5) * least) | (options.p_values == "gumbel")
    table["p_value"] = np.where(fitted, [gumbel_p(each.statistic, maxima) for each in found], table["p_value"])
    return table.assign(p_method=np.where(fitted, "gumbel", "monte-carlo"))
