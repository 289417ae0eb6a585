"""Sampling until the chains have converged, in bounded memory, with either engine."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from spatialsmr.core.computing import count_threads
from spatialsmr.core.errors import InputError
from spatialsmr.core.progress import Advance, progress_bar
from spatialsmr.engines.convergence import MOST_DIVERGENCES, Assessment, assess

Draws = dict[str, np.ndarray]
Result = TypeVar("Result")
LARGE_MAP = 2000
# Draws of the risks that take more bytes than this are never added to, only thinned and replaced where they lie.
_LARGE_STORE = 2**29
# A long table is first judged on about this many of its rows, since a failure there saves judging the rest.
_FIRST_LOOK = 2000


class CannotMixError(RuntimeError):
    """An engine cannot sample this posterior."""


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How much to sample. The defaults suit almost every map.

    Parameters
    ----------
    chains
        Number of chains, at least 2.
    draws
        The fewest draws kept in each chain: 1,000, or 500 on maps of 2,000 areas or more. Longer runs are thinned
        so that at most twice this many are kept, or just this many where they take over half a gigabyte.
    max_draws
        Where each chain stops if the run has still not converged: 64 times ``draws``.
    cores
        Chains run at once: all available cores. It does not change the result.
    """

    chains: int = 4
    draws: int | None = None
    max_draws: int | None = None
    cores: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("chains", 2), ("draws", 20), ("max_draws", self.draws or 20), ("cores", 1)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"{name} must be a whole number of at least {least}, not {value}.")


def for_each_chain(run: Callable[[int, threading.Event], Result], sampling: Sampling) -> list[Result]:
    """Run the chains on threads. The event tells them to stop, after an error or Ctrl-C."""
    stop, threads = threading.Event(), count_threads(sampling.cores)
    if threads == 1:
        return [run(chain, stop) for chain in range(sampling.chains)]
    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(lambda chain: run(chain, stop), range(sampling.chains)))
        finally:
            stop.set()


class Engine(Protocol):
    """Draws have the shape (chain, draw, ...); ``rr`` is float32, with one column a row of the count table."""

    @property
    def divergences(self) -> int:
        """How many there have been since warm-up, in all chains."""

    def extend(self, draws: int, thin: int, advance: Advance) -> Draws:
        """Run each chain on for ``draws * thin`` steps and return every ``thin``-th."""

    def restart_more_carefully(self) -> bool:
        """Forget the divergences and take smaller steps from now on; False if they cannot be smaller."""

    def record(self) -> dict[str, Any]:
        """What run.json should say of the engine's tuning."""


@dataclass(frozen=True)
class Sample:
    draws: Draws
    assessment: Assessment
    record: dict[str, Any]


def draws_kept(sampling: Sampling, rows: int) -> tuple[int, int]:
    """The fewest and the most that each chain keeps."""
    least = sampling.draws or min(1000 if rows < LARGE_MAP else 500, sampling.max_draws or 1000)
    return least, least if 4 * sampling.chains * least * rows > _LARGE_STORE else 2 * least


def sample_until_converged(
    engine: Engine,
    sampling: Sampling,
    rows: int,
    progress: bool,
    scalars: Callable[[Draws], dict[str, np.ndarray]],
    further: Callable[[Draws, Assessment], Assessment] | None = None,
) -> Sample:
    """Extend the chains until they pass, or reach the cap.

    ``scalars`` picks the parameters out of the draws, and ``further`` adds criteria to their assessment.
    """
    least, most = draws_kept(sampling, rows)
    cap = sampling.max_draws or 64 * least
    threads = count_threads(sampling.cores)
    kept: Draws = {}
    held, thin, wanted, description = 0, 1, least, "Sampling"
    while True:
        with progress_bar(description, sampling.chains * (wanted - held) * thin, show=progress) as advance:
            new = engine.extend(wanted - held, thin, advance)
        kept = {name: _appended(kept.pop(name), new.pop(name)) for name in list(new)} if held else new
        held = wanted
        if engine.divergences > MOST_DIVERGENCES and engine.restart_more_carefully():
            held, thin, wanted, description = 0, 1, least, "Sampling again with smaller steps"
            continue

        for stride in dict.fromkeys([max(rows // _FIRST_LOOK, 1), 1]):
            assessment = assess(scalars(kept), kept["rr"][..., ::stride], engine.divergences, threads)
            assessment = further(kept, assessment) if further else assessment
            steps = min(math.ceil(held * thin * min(max(assessment.shortfall, 1.5), 4)), cap)
            if most == least:
                steps = 2 * held * thin if 2 * held * thin <= cap else 0
            # More draws cannot take divergences back.
            if not (assessment.converged or engine.divergences > MOST_DIVERGENCES or steps < (held + 2) * thin):
                break
        else:
            record = {"chains": sampling.chains, "draws": held, "thin": thin, "max_draws": cap, **engine.record()}
            return Sample(kept, assessment, record)
        while steps > most * thin:
            kept = {name: _thinned(values) for name, values in kept.items()}
            held, thin = (held + 1) // 2, thin * 2
        wanted = max(steps // thin, held + 1)
        description = f"Not converged yet ({assessment.worst}); sampling on"


def _thinned(draws: np.ndarray) -> np.ndarray:
    """Every second draw, the latest among them, moved to the front of the same array."""
    draws, length = np.require(draws, requirements="W"), draws.shape[1]
    for chain in draws:
        chain[: (length + 1) // 2] = chain[(length + 1) % 2 :: 2]
    return draws[:, : (length + 1) // 2]


def _appended(draws: np.ndarray, new: np.ndarray) -> np.ndarray:
    """In the array that ``draws`` was thinned in, if the two fill that."""
    whole, held = draws.base, draws.shape[1]
    shape = (len(draws), held + new.shape[1], *draws.shape[2:])
    if not (isinstance(whole, np.ndarray) and whole.shape == shape and whole.strides == draws.strides):
        return np.concatenate([draws, new], axis=1)
    whole[:, :held], whole[:, held:] = draws, new
    return whole
