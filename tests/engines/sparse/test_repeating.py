"""One seed gives one set of draws, wherever in memory the arrays happen to lie."""

import hashlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import spatialsmr as ss
from tests.maps import grid_areas, simulated_counts

AREAS = grid_areas(3, 4, islands=2)
ONCE = simulated_counts(AREAS)
THRICE = pd.concat({str(year): simulated_counts(AREAS, year) for year in (2020, 2021, 2022)}, names=["year"])
MODELS = {
    "one period": (ONCE, {}),
    "periods": (THRICE.reset_index(), {"time": "year"}),
    "causes": (THRICE.reset_index(), {"cause": "year"}),
    "patches": (ONCE, {"patches": True}),
}


def fingerprint(model, cores=1):
    counts, options = MODELS[model]
    sampling = ss.Sampling(chains=2, draws=20, max_draws=20, cores=cores)
    fit = ss.fit(AREAS, counts, engine="sparse", seed=1311216026, sampling=sampling, progress=False, **options)
    return hashlib.sha256(fit.rr_draws().tobytes() + fit.areas.to_csv().encode()).hexdigest()


def pack_arrays(monkeypatch, gap, fill):
    """Give the engine its arrays one after another, ``gap`` floats apart, with ``fill`` where they are not cleared."""
    arena, used = np.zeros(2**24), [0]

    def replace(name, value):
        usual = getattr(np, name)

        def allocate(shape, dtype=float, **options):
            caller = sys._getframe(1).f_globals["__name__"]
            if dtype is not float or not caller.startswith(("spatialsmr.engines.sparse", "spatialsmr.model")):
                return usual(shape, dtype, **options)
            array = arena[used[0] :][: np.prod(shape)].reshape(shape)
            used[0] += array.size + gap
            array[...] = value
            return array

        monkeypatch.setattr(np, name, allocate)

    replace("zeros", 0.0)
    replace("empty", fill)


@pytest.mark.parametrize("model", MODELS)
def test_the_draws_do_not_depend_on_how_close_the_arrays_lie(model, monkeypatch):
    found = {fingerprint(model)}
    for gap, fill in ((0, 0.0), (1, np.nan), (513, 7.0)):
        with monkeypatch.context() as patch:
            pack_arrays(patch, gap, fill)
            found.add(fingerprint(model))
    assert len(found) == 1


_litter = []


def in_littered_memory(task):
    model, repeat = task
    rng = np.random.default_rng(repeat)
    _litter[:] = [np.full(size, rng.normal()) for size in rng.integers(1, 200, rng.integers(1, 3000))][
        :: 2 + repeat % 7
    ]
    return fingerprint(model, cores=1 + repeat % 2)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_two_hundred_repeats_in_several_processes_are_identical(model):
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        assert set(pool.map(in_littered_memory, [(model, repeat) for repeat in range(200)])) == {fingerprint(model)}
