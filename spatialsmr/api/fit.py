"""The main job: from counts and boundaries to smoothed risks."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from spatialsmr._version import __version__
from spatialsmr.api.fit_options import AgeMeasures, BuildOptions, FitOptions, SpecOptions
from spatialsmr.api.fit_result import FORMAT_VERSION, Fit
from spatialsmr.core.computing import choose_seed, count_threads
from spatialsmr.core.counts import AGE, CAUSE
from spatialsmr.core.notices import notice_fields, notify, recording
from spatialsmr.core.options import keywords
from spatialsmr.core.outputs import PathLike
from spatialsmr.engines.by_age import AgeTable
from spatialsmr.engines.by_cause import narrowing_by_cause
from spatialsmr.engines.choice import sample_posterior, timed
from spatialsmr.engines.convergence import describe_failures
from spatialsmr.engines.patch_summaries import patch_offsets, patch_probability
from spatialsmr.engines.rhat_ess import rhat_and_ess
from spatialsmr.engines.sampling import Sample, Sampling
from spatialsmr.engines.summaries import area_table, parameter_table, posterior_tree
from spatialsmr.model.cautions import notify_of_cautions, notify_of_strained_groups
from spatialsmr.model.options import ModelOptions
from spatialsmr.model.spec import ModelSpec, specify
from spatialsmr.prepare.route import Prepared, prepare
from spatialsmr.standardise.intervals import poisson_interval
from spatialsmr.standardise.life_table import require_whole_life

if TYPE_CHECKING:
    import pymc as pm


@keywords(FitOptions)
def fit(areas: gpd.GeoDataFrame | PathLike, counts: Any = None, *, options: FitOptions) -> Fit:
    """Smooth relative risks: observed ~ Poisson(expected * RR), log RR = intercept + covariates + area effects.

    The default area effect is BYM2 (Riebler et al. 2016). With ``time`` a shared trend and an interaction
    (Knorr-Held 2000) are added, and results have a row for each area and period. Sampling goes on until the chains
    converge. If they do not, the result says so: check ``converged``.

    Parameters
    ----------
    areas
        Boundaries indexed by id, as from ``read_areas``, or their file.
    counts
        A table of counts by id, or its file; without it they are columns of ``areas``.

    Returns
    -------
    Fit
        The risks by area, the parameters, the draws and a record of the run.

    Examples
    --------
    >>> import spatialsmr as ss
    >>> areas = ss.read_areas(ss.example_path("north_carolina.gpkg"))
    >>> ss.fit(areas, engine="sparse", seed=1, priors={"sigma": "half_normal(1)"}).converged
    True
    """
    sampling, seed, timings = options.chosen_sampling(), choose_seed(options.seed), dict[str, float]()
    with recording() as record:
        with timed(timings, "preparing"):
            spec, data = specify_from(areas, counts, options)
        measures = _checked_measures(spec, options) if AGE in spec.axes else None
        settings = {name: getattr(options, name) for name in ("engine", "level", "threshold", "progress")}
        result = fit_spec(spec, data.areas.geometry, sampling=sampling, seed=seed, measures=measures, **settings)
    timings |= result.run["timings"]
    accounts = data.accounts and data.accounts.to_dict()
    result.run.update(
        notice_fields(record.notices), accounts=accounts, input_checksums=record.checksums, timings=timings
    )
    return result


def _checked_measures(spec: ModelSpec, options: FitOptions) -> dict[str, Any]:
    """Refuse before sampling what could not be worked out after it."""
    table = AgeTable(spec.counts)
    table.weights(options.age_range)
    if options.life_expectancy:
        require_whole_life(table.low, table.high)
        table.require_all_causes()
        for age in options.at_age:
            table.band_starting(age)
    standard = Path(options.standard).name if isinstance(options.standard, str | Path) else "given"
    return vars(AgeMeasures.of(options)) | {"standard": standard}


def fit_spec(
    spec: ModelSpec,
    geometry: gpd.GeoSeries | None,
    *,
    engine: str,
    sampling: Sampling | None,
    seed: int | None,
    level: float,
    threshold: float,
    progress: bool,
    measures: Mapping[str, Any] | None = None,
) -> Fit:
    """Sample and summarise a ready model. ``geometry`` is in the order of its areas. Notices are those of sampling.

    ``measures`` are the ``AgeMeasures`` of a fit by age, and the name of its ``standard``.
    """
    seed, sampling, timings = choose_seed(seed), sampling or Sampling(), dict[str, float]()
    with recording() as record:
        used, sample = sample_posterior(spec, engine, sampling, seed, progress=progress, timings=timings)
        notify_of_strained_groups(spec, sample.draws)
        if not sample.assessment.converged:
            notify(
                f"NOT CONVERGED: {'; '.join(describe_failures(sample.assessment.criteria))}. Do not rely on these "
                "estimates. Raise --max-draws, try the other engine, or use a simpler model or tighter priors.",
                weighty=True,
            )
    run = {
        "format_version": FORMAT_VERSION,
        "converged": sample.assessment.converged,
        "engine": used,
        **spec.options(),
        "periods": list(spec.timeline.labels) if spec.timeline else None,
        **{key: list(spec.axes[axis]) for key, axis in (("causes", CAUSE), ("ages", AGE)) if axis in spec.axes},
        "neighbours": spec.adjacency.record,
        "seed": int(seed),
        "level": float(level),
        "threshold": float(threshold),
        "sampling": sample.record,
        "diagnostics": sample.assessment.criteria.reset_index().to_dict("records"),
        "versions": _versions(used),
        "input_checksums": record.checksums,
        **notice_fields(record.notices),
        "timings": timings,
    }
    shapes = gpd.GeoSeries(None if geometry is None else geometry.array, index=spec.adjacency.ids, name="geometry")
    if spec.causes:
        with timed(timings, "fitting_each_cause_alone"):
            run["narrowing"] = narrowing_by_cause(spec, sample.draws, seed)
    if AGE in spec.axes:
        run["measures"] = vars(AgeMeasures()) | dict(measures or {})
    with timed(timings, "summarising"):
        tables = parameter_table(spec, sample, level), posterior_tree(spec, sample)
        result = Fit(spec, shapes, pd.DataFrame(), *tables, run)
        return replace(result, areas=_area_table(result, sample, count_threads(sampling.cores)))


def _area_table(fit: Fit, sample: Sample, threads: int) -> pd.DataFrame:
    spec, rr = fit.spec, fit.rr_draws().reshape(*sample.draws["rr"].shape[:2], -1)
    tabulate = partial(area_table, fit.counts, rr, fit.run, threads=threads)
    if AGE not in spec.axes:
        diagnostics = sample.assessment.area_rhat, sample.assessment.area_ess
        table = tabulate(has_data=spec.has_data, count_interval=spec.family.count_interval, rhat_and_ess=diagnostics)
        if spec.choice.patches:
            chances = patch_probability(patch_offsets(spec, sample.draws))
            table.insert(table.columns.get_loc("signal") + 1, "p_patch", chances)
        return table
    has_data = pd.Series(spec.has_data, spec.counts.index).groupby(level=fit.counts.index.names, sort=False).any()
    table = tabulate(
        has_data=has_data.to_numpy(),
        count_interval=lambda observed, level: poisson_interval(observed, level=level),
        rhat_and_ess=rhat_and_ess(rr, threads),
    )
    return table.join(fit.age_measures())


@keywords(BuildOptions)
def build_model(areas: gpd.GeoDataFrame | PathLike, counts: Any = None, *, options: BuildOptions) -> pm.Model:
    """The model that ``fit`` would sample, to inspect, extend or draw from.

    Parameters
    ----------
    areas
        Boundaries indexed by id, as from ``read_areas``, or their file.
    counts
        A table of counts by id, or its file; without it they are columns of ``areas``.

    Returns
    -------
    pymc.Model
        Its stable names are ``rr``, ``spatial``, ``intercept``, ``beta``, ``observed`` and the hyperparameters'.
    """
    with recording():
        spec, _ = specify_from(areas, counts, options)
    from spatialsmr.engines.pymc.model import build_pymc_model

    return build_pymc_model(spec, options.extend)


def specify_from(areas: Any, counts: Any, options: SpecOptions) -> tuple[ModelSpec, Prepared]:
    """Take the data along the route, link the areas and check the model."""
    data = prepare(areas, counts, options)
    adjacency = options.graph(data.areas)
    with recording(adjacency):
        spec = specify(data.table, adjacency, **vars(ModelOptions.of(options)))
    notify_of_cautions(spec)
    return spec, data


def _versions(engine: str) -> dict[str, str]:
    packages = ["numpy", "scipy", "numba", "pandas", "geopandas", "shapely"]
    packages += ["pymc", "pytensor", "nutpie"] if engine == "pymc" else []
    found = {name: importlib.metadata.version(name) for name in packages}
    return {"spatialsmr": __version__, "python": platform.python_version(), **found}
