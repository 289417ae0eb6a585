"""Standardised rates and life expectancy, from the joint draws of a fit by age.

``counts`` has a row for each area, [cause,] age [and period], and ``rr`` is by (draw, row of that).
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from spatialsmr.core.counts import AGE, AREA, CAUSE
from spatialsmr.core.errors import InputError, list_some
from spatialsmr.engines.summaries import risk_summaries
from spatialsmr.inputs.ages import parse_age_band
from spatialsmr.inputs.strata import parse_sex
from spatialsmr.standardise.life_table import expectancies

PER = 100_000
_BLOCK_VALUES = 2**21
OF_AGES = ("reference_rate", "age_low", "age_high", "standard_weight")


class AgeTable:
    """A count table by age, as arrays of (area, cause, age, period)."""

    def __init__(self, counts: pd.DataFrame) -> None:
        self.counts, index = counts, counts.index
        sizes = [len(index.unique(name)) if name in index.names else 1 for name in (AREA, CAUSE, AGE)]
        self.shape = (*sizes, len(counts) // int(np.prod(sizes)))
        self.index = index.droplevel(AGE).unique()
        self._reference = self._grid("reference_rate")[0]
        self.low, self.high, self._standard = (self._grid(name)[0, 0, :, 0] for name in OF_AGES[1:])
        # Where nobody is of some age, areas count equally.
        self._people = np.nan_to_num(self._grid("population")) + 1e-9

    def risks(self, rr: np.ndarray) -> np.ndarray:
        """Draws of Σ expected × RR / Σ expected over the ages: the smoothed form of the SMR."""
        expected = self._people * self._reference
        weights = (expected / expected.sum(axis=2, keepdims=True)).astype(rr.dtype)
        return np.einsum("dicap,icap->dicp", rr.reshape(-1, *self.shape), weights).reshape(len(rr), -1)

    def weights(self, ages: str | None) -> np.ndarray:
        """The standard's share in each band, among those in a range of ages such as "0-74"."""
        inside = np.ones(len(self.low), bool)
        if ages is not None:
            band = parse_age_band(ages)
            if band is None or band.low not in self.low or band.high not in self.high:
                bands = list_some(self.counts.index.unique(AGE), 25)
                raise InputError(
                    f'The ages "{ages}" are not a run of whole bands, such as 0-74. The bands are: {bands}.'
                )
            inside = (self.low >= band.low) & (self.high <= band.high)
        return self._standard * inside / self._standard[inside].sum()

    def require_all_causes(self) -> None:
        """Different people, such as the sexes, each have a life table. Causes among the same people do not."""
        if self.shape[1] == 1:
            return
        labels = self.counts.index.unique(CAUSE)
        same = [
            np.allclose(*self._people[:, list(pair)].swapaxes(0, 1)) for pair in combinations(range(len(labels)), 2)
        ]
        if any(same) and not all(parse_sex(label) for label in labels):
            raise InputError(
                f"Life expectancy needs deaths from all causes, and the causes ({list_some(labels)}) share one "
                "population. Leave out --cause and add them up with --pool, or leave out --life-expectancy."
            )

    def band_starting(self, age: float) -> int:
        if age not in self.low:
            starts = list_some((f"{low:g}" for low in self.low), 25)
            raise InputError(f"Life expectancy at {age:g} needs a band that starts there. They start at: {starts}.")
        return int(np.flatnonzero(self.low == age)[0])

    def standardised_rates(
        self, rr: np.ndarray, level: float, ages: str | None = None, regions: np.ndarray | None = None
    ) -> pd.DataFrame:
        """For each area, or each of ``regions`` (a code from 0 for each area), in each cause and period."""
        weights = PER * self.weights(ages)
        own = self._measure(rr, regions, lambda rates: rates @ weights)
        whole = self._measure(rr, np.zeros(self.shape[0], int), lambda rates: rates @ weights)
        found = risk_summaries(own, level, 0.0)[[0, 1, 3, 4]]
        table = pd.DataFrame(found.T, columns=["dsr_mean", "dsr_median", "dsr_lower", "dsr_upper"])
        return table.assign(dsr_p_exceed=(own.reshape(-1, *whole.shape) > whole).mean(axis=2).ravel())

    def life_expectancy(
        self, rr: np.ndarray, level: float, age: float = 0, regions: np.ndarray | None = None
    ) -> pd.DataFrame:
        """The posterior median of the years that remain at an age, with its interval."""
        self.require_all_causes()
        band, name = self.band_starting(age), f"life_expectancy_{age:g}" if age else "life_expectancy"
        draws = self._measure(rr, regions, lambda rates: expectancies(rates, self.low, self.high)[..., band])
        found = risk_summaries(draws, level, 0.0)[[1, 3, 4]]
        return pd.DataFrame(found.T, columns=[name, f"{name}_lower", f"{name}_upper"])

    def _measure(self, rr: np.ndarray, regions: np.ndarray | None, of_rates: Callable) -> np.ndarray:
        """A function of rates by (..., age), by (row, draw). A region's rate is its areas', weighted by population."""
        areas, parts = self.shape[0], []
        if regions is not None:
            members = sparse.csr_array((np.ones(areas), (regions, np.arange(areas))))
            shares = self._people / (members @ self._people.reshape(areas, -1))[regions].reshape(self.shape)
        for block in np.array_split(rr, min(rr.size // _BLOCK_VALUES + 1, len(rr))):
            rates = block.reshape(-1, *self.shape) * self._reference
            if regions is not None:
                pooled = [members @ draw.reshape(areas, -1) for draw in rates * shares]
                rates = np.reshape(pooled, (len(block), -1, *self.shape[1:]))
            parts.append(of_rates(np.moveaxis(rates, 3, -1)).reshape(len(block), -1).T.astype(np.float32))
        return np.hstack(parts)

    def _grid(self, column: str) -> np.ndarray:
        return self.counts[column].to_numpy(float).reshape(self.shape)
