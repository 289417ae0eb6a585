"""What a fit is expected to cost, from the size of its table and model. The constants are fitted to the benchmarks."""

from collections.abc import Iterator
from dataclasses import replace

from spatialsmr.core.computing import count_threads
from spatialsmr.core.workload import Workload, plan
from spatialsmr.engines.sampling import Sampling, draws_kept
from spatialsmr.model.spec import ModelSpec

_WARM_UP = 100
# Seconds of one draw: for each cell, for each areas ** 1.5 in a layer's factorisation, and for each layers ** 3.
_A_CELL, _A_FACTOR, _A_MODE = 3e-7, 1.5e-9, 2e-9
# Chains mix more slowly with more hyperparameters than this, and PyMC and patches take so many times as long.
_FEW_PARAMETERS, _PYMC, _PATCHES = 5, 50, 3
# Bytes for each cell beside its draws: the chains' working arrays, and the tables.
_CELL_BYTES = 2500
# Fewer draws in all than this seldom reach the ESS that convergence asks for.
_FEWEST_DRAWS = 800
SMALLER = "Fit fewer causes, periods or age bands at a time, or larger areas."


def workload_of(spec: ModelSpec, engine: str, sampling: Sampling) -> Workload:
    """If the chains mix as they usually do."""
    (areas, layers), rows, parameters = spec.shape, len(spec.counts), len(spec.hyperparameters)
    least, most = draws_kept(sampling, rows)
    a_draw = _A_CELL * rows + _A_FACTOR * areas**1.5 * layers + _A_MODE * layers**3
    a_draw *= max(parameters / _FEW_PARAMETERS, 1) ** 1.5
    a_draw *= _PYMC if engine == "pymc" else _PATCHES if spec.choice.patches else 1
    seconds = a_draw * sampling.chains * (least + _WARM_UP) / min(count_threads(sampling.cores), sampling.chains)
    coefficients = len(spec.intercepts) + len(spec.design.names) + len(spec.time_slopes)
    # Warm-up tries every pair of hyperparameters at once.
    working = rows * (_CELL_BYTES + 16 * coefficients) + 16 * parameters**3
    return Workload(seconds, 4 * sampling.chains * most * rows + working)


def plan_fit(spec: ModelSpec, engine: str, sampling: Sampling, *, has_options: bool, show: bool) -> None:
    """``has_options`` says that the user chose the engine and the sampling, and so can change them."""

    def remedies() -> Iterator[tuple[str, Workload]]:
        flags = ["--engine sparse"] * (engine == "pymc")
        if flags:
            yield flags[0], workload_of(spec, "sparse", sampling)
        fewer = replace(sampling, chains=2, draws=_FEWEST_DRAWS // 2, max_draws=None)
        yield " ".join([*flags, f"--chains 2 --draws {fewer.draws}"]), workload_of(spec, "sparse", fewer)

    work = workload_of(spec, engine, sampling)
    plan(f"A fit of {len(spec.counts):,} counts", work, remedies() if has_options else (), SMALLER, show=show)
