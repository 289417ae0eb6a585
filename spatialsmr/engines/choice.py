"""Which engine samples a model, and what happens if it cannot. Fits, checks, refits and atlases all use this."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from spatialsmr.core.errors import InputError
from spatialsmr.core.notices import notify
from spatialsmr.core.progress import progress_bar
from spatialsmr.engines.patch_sampling import judge_membership, sample_with_patches
from spatialsmr.engines.sampling import LARGE_MAP, CannotMixError, Engine, Sample, Sampling, sample_until_converged
from spatialsmr.engines.sparse.engine import SparseEngine, limitation
from spatialsmr.engines.sparse.patch_sampler import PatchSampler
from spatialsmr.engines.summaries import scalar_draws
from spatialsmr.engines.workload import plan_fit
from spatialsmr.model.spec import ModelSpec

# Beside the engines' names and "auto": the sparse engine on a map of any size, for work that fits many times.
FASTEST = "fastest"
# From this many rows of the count table, auto chooses the sparse engine.
SPARSE_FROM = 500


def sample_posterior(
    spec: ModelSpec,
    engine: str,
    sampling: Sampling,
    seed: int,
    *,
    progress: bool,
    timings: dict[str, float] | None = None,
) -> tuple[str, Sample]:
    """The name of the engine that was used, and its draws. Only an engine that was asked for by name is insisted on."""

    def run(name: str) -> tuple[str, Sample]:
        plan_fit(spec, name, sampling, has_options=engine != FASTEST, show=progress)
        with timed(timings, f"starting_{name}"), progress_bar(f"Starting the {name} engine", 1, show=progress):
            started = start_engine(name, spec, sampling, seed)
        with timed(timings, f"sampling_{name}"):
            judges = partial(scalar_draws, spec), partial(judge_membership, spec) if spec.choice.patches else None
            return name, sample_until_converged(started, sampling, len(spec.counts), progress, *judges)

    if spec.choice.patches:
        return sample_with_patches(spec, engine, run)
    # PyMC takes a minute or more to compile causes or ages, however small the map.
    if engine == "pymc" or (engine == "auto" and len(spec.counts) < SPARSE_FROM and not spec.is_stratified):
        return run("pymc")
    if beyond := limitation(spec):
        if engine == "sparse":
            raise InputError(f"The sparse engine does not cover {beyond}. Use --engine pymc or auto.")
        notify(f"The sparse engine does not cover {beyond}, so the slower PyMC engine was used.")
        return run("pymc")
    try:
        name, sample = run("sparse")
    except CannotMixError as error:
        if engine == "sparse":
            raise InputError(f"The sparse engine cannot sample these data: {error}. Use --engine pymc.") from error
        reason = str(error)
    else:
        # A run that the user cut short would fare no better under PyMC.
        if engine == "sparse" or sample.assessment.converged or sampling.max_draws is not None:
            return name, sample
        reason = sample.assessment.worst
        del sample
    notify(f"The sparse engine did not mix ({reason}), so the PyMC engine was used instead.")
    return run("pymc")


def is_quick(spec: ModelSpec) -> bool:
    """Whether the model can be fitted many times over in a few seconds."""
    return len(spec.counts) < LARGE_MAP and not limitation(spec)


def start_engine(name: str, spec: ModelSpec, sampling: Sampling, seed: int) -> Engine:
    if name == "sparse":
        return SparseEngine(spec, sampling, seed, PatchSampler if spec.choice.patches else None)
    from spatialsmr.engines.pymc.model import build_pymc_model
    from spatialsmr.engines.pymc.nuts import NutsEngine

    names = [*spec.intercepts, *(["beta"] if spec.design.names else []), *spec.scalars, "rr"]
    return NutsEngine(build_pymc_model(spec), names, sampling, seed, short_paths=spec.timeline is not None)


@contextmanager
def timed(timings: dict[str, float] | None, step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    if timings is not None:
        timings[step] = round(time.perf_counter() - start, 3)
