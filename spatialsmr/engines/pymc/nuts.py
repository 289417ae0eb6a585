"""The PyMC engine: the model compiled once and sampled by nutpie. All that touches nutpie's interface is here.

nutpie keeps every draw of every variable in memory and cannot resume, so each chain runs in segments. A segment
starts where the last one ended and tunes afresh; only the thinned draws that we report outlive it.
"""

import dataclasses
import inspect
import itertools
import math
import threading
import warnings
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm

from spatialsmr.core.compiling import checked_caches
from spatialsmr.core.progress import Advance
from spatialsmr.engines.pymc.priors import variable_name
from spatialsmr.engines.rhat_ess import rhat_and_ess
from spatialsmr.engines.sampling import Draws, Sampling, for_each_chain

_TARGET_ACCEPTANCE = (0.85, 0.95, 0.99)
_FIRST_TUNE, _LATER_TUNE = 500, 250
_SEGMENT_BYTES = 300e6
# A path has at most 2**depth - 1 leapfrog steps.
_SHORT_DEPTH, _FULL_DEPTH = 6, 10
_LEAST_ESS_PER_SHORT_DRAW = 0.05
# With this many variables the many quick ones make their U-turn long before the smooth patterns of the map have moved.
_MANY_VARIABLES, _LEAST_DEPTH = 10_000, 7
# The nutpie that goes with PyMC 5 has no callback; there the bar moves once a segment.
_REPORTS_PROGRESS = "progress_callback" in inspect.signature(nutpie.sample).parameters


class NutsEngine:
    def __init__(
        self, model: pm.Model, names: list[str], sampling: Sampling, seed: int, *, short_paths: bool = False
    ) -> None:
        """``names`` are the variables to report.

        ``short_paths`` suits a model whose effects are all standardised. On a large one NUTS often misses its first
        U-turn and runs on for hundreds of steps. The limit is lifted if the chains mix badly under it.
        """
        with warnings.catch_warnings(), checked_caches():
            warnings.filterwarnings("ignore", message=".*(BLAS|Cannot cache compiled function|faster on contiguous).*")
            self._compiled = nutpie.compile_pymc_model(model, var_names=[variable_name(name) for name in names])
        self._names, self._sampling = names, sampling
        self._free = [model.rvs_to_values[variable].name for variable in model.free_RVs]
        self._rngs = np.random.default_rng(seed).spawn(sampling.chains)
        self._positions: list[np.ndarray | None] = [None] * sampling.chains
        self._targets = list(_TARGET_ACCEPTANCE)
        self._divergences, self._steps = np.zeros((2, sampling.chains), np.int64)
        self._draws = 0
        self._depth = _SHORT_DEPTH if short_paths else _FULL_DEPTH
        self._least_depth = _LEAST_DEPTH if self._compiled.n_dim >= _MANY_VARIABLES and not short_paths else 0

    @property
    def divergences(self) -> int:
        return int(self._divergences.sum())

    def restart_more_carefully(self) -> bool:
        if len(self._targets) == 1:
            return False
        del self._targets[0]
        self._divergences[:], self._steps[:], self._draws = 0, 0, 0
        self._positions, self._depth = [None] * self._sampling.chains, _FULL_DEPTH
        return True

    def record(self) -> dict[str, Any]:
        return {
            "sampler": f"nutpie {nutpie.__version__}",
            "warm_up": _FIRST_TUNE,
            "target_acceptance": self._targets[0],
            "leapfrog_steps_per_draw": self._steps.sum() / self._draws,
        }

    def extend(self, draws: int, thin: int, advance: Advance) -> Draws:
        chains, shapes = self._sampling.chains, self._compiled.shapes
        out = {name: np.empty((chains, draws, *shapes[variable_name(name)])) for name in self._names if name != "rr"}
        out["rr"] = np.empty((chains, draws, math.prod(shapes["rr"])), np.float32)
        out["diverging"] = np.empty((chains, draws), bool)
        longest = max(_SEGMENT_BYTES / (8 * self._compiled.n_expanded) - _LATER_TUNE, 4 * _LATER_TUNE)
        bounds = np.unique(np.linspace(0, draws, math.ceil(draws * thin / longest) + 1).astype(int))

        def run_chain(chain: int, stop: threading.Event) -> None:
            for start, end in itertools.pairwise(bounds):
                views = {name: values[chain, start:end] for name, values in out.items()}
                self._run_segment(chain, views, thin, advance, stop)

        for_each_chain(run_chain, self._sampling)
        if self._depth == _SHORT_DEPTH and not self._draws and _mixes_badly(out, thin):
            self._depth = _FULL_DEPTH
        self._draws += chains * draws * thin
        return out

    def _run_segment(self, chain: int, out: Draws, thin: int, advance: Advance, stop: threading.Event) -> None:
        position, steps = self._positions[chain], len(out["rr"]) * thin
        tune = _FIRST_TUNE if position is None else _LATER_TUNE
        trace, stats = self._run_nutpie(chain, tune, steps, advance, stop)

        def column(table: Any, name: str) -> np.ndarray:
            values = pyarrow.array(table.column(name))
            flat = values.flatten() if hasattr(values, "flatten") else values
            return flat.to_numpy(zero_copy_only=False).reshape(table.num_rows, -1)[-steps:]

        diverging = column(stats, "diverging")
        for name, values in out.items():
            source = diverging if name == "diverging" else column(trace, variable_name(name))
            values[:] = source[thin - 1 :: thin].reshape(values.shape)
        self._positions[chain] = np.concatenate([column(trace, name)[-1] for name in self._free])
        self._divergences[chain] += int(diverging.sum())
        self._steps[chain] += int(column(stats, "n_steps").sum())

    def _run_nutpie(
        self, chain: int, tune: int, steps: int, advance: Advance, stop: threading.Event
    ) -> tuple[Any, Any]:
        position, compiled, reported = self._positions[chain], self._compiled, 0
        if position is not None:
            compiled = dataclasses.replace(compiled, initial_point_func=lambda seed=None: position.copy())
        finished = [0]
        callback = {"progress_callback": lambda chains: finished.__setitem__(0, chains[0].finished_draws)}
        sampler = nutpie.sample(
            compiled,
            draws=steps,
            tune=tune,
            chains=1,
            cores=1,
            seed=int(self._rngs[chain].integers(2**63)),
            target_accept=self._targets[0],
            maxdepth=self._depth,
            mindepth=self._least_depth,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
            **(callback if _REPORTS_PROGRESS else {}),
        )
        while not stop.is_set():
            try:
                (trace,), (stats,) = sampler.wait(timeout=0.25).get_arrow_trace()
            except TimeoutError:
                done = finished[0] * steps // (tune + steps)
                advance(done - reported)
                reported = done
            else:
                advance(steps - reported)
                return trace, stats
        sampler.cancel()
        raise InterruptedError("Sampling was stopped.")


def _mixes_badly(draws: Draws, thin: int) -> bool:
    parameters = np.dstack([values for name, values in draws.items() if name not in ("rr", "diverging")])
    return not rhat_and_ess(parameters)[1].min() >= _LEAST_ESS_PER_SHORT_DRAW * thin * draws["diverging"].size
