"""The fitting of one map: all that it depends on, and all that is kept of it. Workers import little beyond this."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spatialsmr._version import __version__
from spatialsmr.api.fit import fit_spec
from spatialsmr.core.counts import COUNT_COLUMNS, TOTAL, TOTAL_COLUMNS
from spatialsmr.core.notices import recording
from spatialsmr.core.workload import Workload
from spatialsmr.disclosure.shift import level_limits
from spatialsmr.engines.choice import FASTEST
from spatialsmr.engines.workload import workload_of
from spatialsmr.model.spec import ModelSpec, specify
from spatialsmr.neighbours.adjacency import Adjacency
from spatialsmr.report.contents import risk_quantiles

_FORMAT_1_OPTIONS = ("model", "covariates", "categorical", "priors", "likelihood", "temporal", "interaction")


@dataclass(frozen=True)
class Job:
    """``model`` and ``sampler`` are keywords of ``fit``. Two jobs with one ``fingerprint`` give the same numbers."""

    counts: pd.DataFrame
    model: dict[str, Any]
    sampler: dict[str, Any]
    fingerprint: str
    work: Workload


@dataclass(frozen=True)
class Summary:
    """A fit with only ``risk_quantiles`` of its draws, which for a national atlas would run to gigabytes."""

    areas: pd.DataFrame
    quantiles: np.ndarray
    parameters: pd.DataFrame
    rate_ratios: pd.DataFrame
    run: dict[str, Any]
    patches: pd.DataFrame | None = None


def map_seed(atlas_seed: int, key: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{atlas_seed} {key}".encode()).digest()[:4]) >> 1


def graph_fingerprint(adjacency: Adjacency) -> str:
    described = json.dumps([adjacency.ids.tolist(), adjacency.record], sort_keys=True, default=str)
    return hashlib.sha256(described.encode() + adjacency.edges.astype("<i8").tobytes()).hexdigest()


def make_job(spec: ModelSpec, graph: str, sampler: Mapping[str, Any]) -> Job:
    """Keep only what the fit of a map reads. ``graph`` is a fingerprint."""
    counts = spec.counts
    read = (*COUNT_COLUMNS, *TOTAL_COLUMNS, "population", *spec.design.covariates)
    used = counts[[name for name in counts if name in read]]
    settings = [__version__, graph, _model_of(spec), spec.design.names, used["suppressed_cells"].tolist()]
    settings.append({**sampler, "sampling": dataclasses.asdict(sampler["sampling"])})
    numbers = used.filter(["observed", "expected", "observed_low", "observed_high", "population", *TOTAL_COLUMNS])
    # NaN has many patterns of bits, and no count is negative.
    values = np.column_stack([np.nan_to_num(numbers.to_numpy(float), nan=-1), spec.design.matrix]).astype("<f8")
    fingerprint = hashlib.sha256(json.dumps(settings, sort_keys=True).encode() + values.tobytes()).hexdigest()
    work = workload_of(spec, sampler["engine"], sampler["sampling"])
    return Job(used, spec.options(), dict(sampler), fingerprint, work)


def _model_of(spec: ModelSpec) -> dict[str, Any]:
    """Options newer than format 1 count only when they are on, so that its saved fits stay valid."""
    return {name: value for name, value in spec.options().items() if value or name in _FORMAT_1_OPTIONS}


def fit_map(adjacency: Adjacency, job: Job) -> Summary:
    """Here "auto" is the sparse engine at any size, since PyMC would compile a model for each map."""
    sampler: dict[str, Any] = job.sampler | ({"engine": FASTEST} if job.sampler["engine"] == "auto" else {})
    # A threaded BLAS could add up in another order, and so give other draws on another machine.
    with threadpool_limits(1), recording(silent=True):
        fit = fit_spec(specify(job.counts, adjacency, **job.model), None, progress=False, **sampler)
    patches = fit.extra_tables()["patches"] if job.model.get("patches") else None
    if TOTAL in job.counts:
        fit.run["level_limits"] = level_limits(fit.rr_draws(), fit.spec.has_data.reshape(fit.spec.shape))
    return Summary(fit.areas, risk_quantiles(fit.rr_draws()), fit.parameters, fit.rate_ratios, fit.run, patches)
