"""One chain: its state and storage, and the rounds in which it plans steps for the compiled loop to take."""

import math
from typing import Protocol

import numpy as np

from spatialsmr.engines.sparse.algebra import empty_scratch
from spatialsmr.engines.sparse.bundles import bundle, bundle_all
from spatialsmr.engines.sparse.gaussian import Gaussian, empty_gaussian, whiten
from spatialsmr.engines.sparse.modes import AS_NOISE, ModeFinder, Modes
from spatialsmr.engines.sparse.moves import KICKS, ROW, RULE, SLOT, State, Steps, Trace, run_steps
from spatialsmr.engines.sparse.problem import Problem
from spatialsmr.engines.sparse.proposal import Proposal
from spatialsmr.engines.sparse.sites import Approximation, Moments
from spatialsmr.engines.sparse.totals import level_information
from spatialsmr.engines.sparse.transform import empty_point, evaluate, move_theta, pull_back, stage_part
from spatialsmr.engines.sparse.tuning import LONGEST_ROUND, Round, Tuning
from spatialsmr.model.vectors import aligned_zeros

# Planning a round in Python takes as long as a step on a few thousand cells, so a round should cover many more.
_CELLS_A_ROUND = 100_000
# With more layers than this, the modes of one theta take megabytes.
_MANY_LAYERS = 64
_STOCK = 512


class Companion(Protocol):
    """Samples a part of the model that is not Gaussian, and enters the predictor as the chain's offset."""

    def update(self, chain: "Chain") -> None:
        """Called before every round, in warm-up too. A round is then at most a draw long."""

    def draw(self) -> dict[str, np.ndarray]:
        """What to keep of its present state."""


class Chain:
    """With ``has_offset``, ``state.offset`` is added to the predictor. After changing it or z, call ``settle``."""

    def __init__(
        self, problem: Problem, finder: ModeFinder, rng: np.random.Generator, *, has_offset: bool = False
    ) -> None:
        self.problem, self.rng, self._finder = problem, rng, finder
        self.companion: Companion | None = None
        size, layers, areas = problem.size, problem.layers, problem.areas
        z, offset = aligned_zeros(size), aligned_zeros(layers * has_offset, areas)
        effects = aligned_zeros(problem.coefficients), aligned_zeros(layers, areas)
        self.state = bundle(State(z, offset, *effects, np.zeros(2, np.int64), np.zeros(3)))
        self.point, self.scratch = bundle(empty_point(problem)), bundle(empty_scratch(problem))
        self._gaussians = bundle_all([empty_gaussian(problem), empty_gaussian(problem)])

        longest = 1 if layers > _MANY_LAYERS else min(math.ceil(_CELLS_A_ROUND / problem.rows.size), LONGEST_ROUND)
        self._spare, self._momenta = aligned_zeros(2, size), aligned_zeros(longest, size)
        self._thetas = np.zeros((longest + 1, len(problem.names)))
        like = finder(self._thetas[:1], np.ones(layers), np.ones(1))
        self._store = [np.repeat(array, longest + 1, axis=0) for array in like]
        self._queue = bundle_all([Modes(*arrays) for arrays in zip(*self._store, strict=True)])
        self._stocked: Proposal | None = None
        self._stock = np.empty((0, 0))

    @property
    def theta(self) -> np.ndarray:
        return self._thetas[self.state.current[0]].copy()

    @property
    def modes(self) -> Modes:
        return self._queue[self.state.current[0]]

    @property
    def gaussian(self) -> Gaussian:
        return self._gaussians[self.state.current[1]]

    def round_length(self, tuning: Tuning) -> int:
        length = min(len(self._momenta), tuning.longest_round)
        return math.gcd(min(length, tuning.sweeps), tuning.sweeps) if self.companion else length

    def settle(self, approximation: Approximation, theta: np.ndarray) -> float:
        """Take these sites and this theta, keep z, and return the log density."""
        self.approximation, state = approximation, self.state
        (slot,) = self._enqueue(theta[None])
        state.log_density[:] = self._move(slot), np.nan, np.nan
        state.z[:], state.current[:] = self._spare[0], (slot, 1 - state.current[1])
        self._refresh()
        return float(state.log_density[:2].sum() - (state.z**2).sum() / 2)

    def log_densities(self, thetas: np.ndarray) -> np.ndarray:
        """At other thetas and this z, less the constant that z gives. The chain does not move."""
        state, totals = self.state, []
        for start in range(0, len(thetas), len(self._momenta)):
            for slot in self._enqueue(thetas[start : start + len(self._momenta)]):
                model = self.problem.arrays, self._queue[slot], self._gaussians[1 - state.current[1]], state.offset
                totals.append(self._move(slot) + evaluate(*model, self._spare[0], self.point, self.scratch))
        return np.array(totals)

    def log_correction(self, z: np.ndarray, gradient: np.ndarray | None = None) -> float:
        """log R at any z, which ``point`` then describes. Filling in its ``gradient`` spoils the point's slopes."""
        model = self.problem.arrays, self.modes, self.gaussian
        log_r = evaluate(*model, self.state.offset, z, self.point, self.scratch)
        if gradient is not None:
            pull_back(*model, z, self.point, gradient, self.scratch)
        return log_r

    def effects(self) -> list[np.ndarray]:
        """What each stage adds to the predictor, by (layer, area). It leaves ``point`` at the present state."""
        self.log_correction(self.state.z)
        parts = zip(self.problem.arrays.modes, self.modes.direction, self.point.fields, strict=True)
        return [direction[:rank].T @ fields[:rank] for rank, direction, fields in parts]

    def locate(self, coefficients: np.ndarray, effects: list[np.ndarray]) -> None:
        """Set z so that it gives these coefficients and effects."""
        problem, arrays, modes, z = self.problem, self.problem.arrays, self.modes, self.state.z
        gaussian, z[:] = self.gaussian, 0.0
        z[: problem.coefficients] = (coefficients - gaussian.mean) @ np.tril(gaussian.root)
        for stage, (rank, effect) in enumerate(zip(arrays.modes, effects, strict=True)):
            self.log_correction(z)
            scale = np.maximum(modes.scale[stage, :rank, None], 1e-150)
            fields = np.where(scale > 1e-7 * scale[0], modes.dual[stage, :rank] @ effect / scale, 0.0)
            away, part = fields - self.point.fields[stage, :rank], stage_part.py_func(arrays, stage, z)
            part[:] = problem.times_precision(stage, modes.spatial_and_ridge[stage], away)
            part += gaussian.precision[stage, :rank] * away
            whiten(arrays, gaussian, stage, part, self.scratch)
            # The direction that a zero sum removes has no effect, and so is standard normal.
            for _, start, end in arrays.groups[(arrays.groups[:, 0] == stage) & (arrays.slack == 0)]:
                part[:, start:end] += self.rng.standard_normal((rank, 1)) * gaussian.normal[stage, :rank, start:end]
        self._refresh()

    def change_sites(self, approximation: Approximation) -> None:
        """Take these sites, and keep theta and all the effects."""
        coefficients, effects = self.state.coefficients.copy(), self.effects()
        self.settle(approximation, self.theta)
        self.locate(coefficients, effects)

    def moments(self) -> Moments:
        """Of the present state alone."""
        problem, family, point, modes = self.problem, self.problem.spec.family, self.point, self.modes
        effects, values, (slope, information) = self.effects(), problem.values(self.theta), point.derivatives.copy()
        if noise := family.noise_variance(values):
            information *= 1 + noise * family.expected[problem.rows] * np.exp(point.predictor)
        centre, rest = np.empty((2, len(effects), *slope.shape))
        centre[:], rest[:] = point.predictor + family.shift(values), noise * slope
        for stage, effect in list(enumerate(effects))[1:]:
            centre[:stage] -= effect
            if problem.stages[stage].structure:
                # Noise would answer the data's pull, Q u, in its own way.
                rank, weights = problem.arrays.modes[stage], modes.spatial_and_ridge[stage]
                pull = problem.times_precision(stage, weights, point.fields[stage, :rank])
                variance = AS_NOISE / (weights @ problem.arrays.diagonals[stage].mean(axis=1))
                effect = variance * modes.direction[stage, :rank].T @ pull
            rest[:stage] += effect
        levels = modes.loadings[: problem.layers] @ point.coefficients
        level = np.array([level_information(problem.arrays.counts, point.sums, problem.layers), levels])
        return Moments(1, slope, information, centre, rest, level)

    def run_round(
        self, tuning: Tuning, rows: np.ndarray, room: tuple[np.ndarray, np.ndarray], leniency: float = 0.0
    ) -> Round:
        """Take a step for each of ``rows``: the row of ``room``'s coefficients and predictor to fill after it, or -1.

        ``leniency`` is added to z's log acceptance ratio. It is for warm-up, where z starts far from its posterior.
        """
        if self.companion:
            self.companion.update(self)
        (kicks, rules), rng, state, count, start = tuning.paths, self.rng, self.state, len(rows), self.theta
        plan = np.full((count, 4), -1)
        plan[:, RULE], plan[:, ROW] = rng.integers(len(kicks), size=count), rows
        plan[:, KICKS], is_near = kicks[plan[:, RULE]], np.zeros(count, bool)
        thetas, log_proposal, untilt = np.zeros((count, len(start))), np.zeros(count), np.zeros((count, 2))
        if tuning.proposal:
            is_near[0] = rng.random() < tuning.near_share * count
            thetas, untilt[0, 1] = self._propose(tuning.proposal, is_near[0], log_proposal)
            if (usable := ~np.isnan(log_proposal)).any():
                plan[usable, SLOT] = self._enqueue(thetas[usable])

        momenta, ratios = rng.standard_normal(out=self._momenta[:count]), np.full((count, 3), -np.inf)
        thresholds = -rng.standard_exponential((count, 2)) - (leniency, 0.0) - untilt
        steps = Steps(plan, rules, log_proposal, momenta, thresholds, ratios)
        trace = Trace(np.empty(count, np.int64), *room, self.problem.rows)
        model = self.problem.arrays, self.approximation.sites, self._queue, self._gaussians
        run_steps(*model, state, steps, trace, self.point, self._spare, self.scratch)
        ratios[~(ratios < np.inf)], after = -np.inf, self._thetas[trace.slots]
        chances = np.exp(np.minimum(ratios[:, :2] + untilt, 0.0)).T
        return Round(np.vstack([start, after[:-1]]), thetas, after, is_near, ratios[:, 2], *chances)

    def _propose(self, proposal: Proposal, near: bool, log_proposal: np.ndarray) -> tuple[np.ndarray, float]:
        """Thetas for a round, and what its first step's log ratio gains if that is near, and so has no tilt.

        Only the first can depend on the present theta. The rest are drawn in bulk, ahead of need.
        """
        count, theta = len(log_proposal), self.theta
        if proposal is not self._stocked:
            self._stocked, self._stock = proposal, np.empty((0, len(theta) + 1))
            self.state.log_density[2] = np.nan
        if np.isnan(self.state.log_density[2]):
            self.state.log_density[2] = proposal.log_density(theta[None]).sum()
        while len(self._stock) < count:
            thetas, densities = proposal.draw_far(self.rng, _STOCK)
            self._stock = np.vstack([self._stock, np.column_stack([thetas, densities.sum(axis=1)])])
        thetas, log_proposal[:], self._stock = self._stock[:count, :-1], self._stock[:count, -1], self._stock[count:]
        if not near:
            return thetas, 0.0
        thetas[0] = proposal.draw_near(self.rng, theta)
        student, tilt = proposal.log_density(np.array([theta, thetas[0]]))
        log_proposal[0] = student[1] + tilt[1]
        return thetas, np.nan_to_num(tilt[1] - tilt[0])

    def _refresh(self) -> None:
        self.state.log_density[1] = self.log_correction(self.state.z)
        self.state.predictor[:], self.state.coefficients[:] = self.point.predictor, self.point.coefficients

    def _enqueue(self, thetas: np.ndarray) -> np.ndarray:
        """Put the modes of these thetas in free slots, and return those."""
        slots = np.arange(len(thetas))
        slots += slots >= self.state.current[0]
        found = self._finder(thetas, self.approximation.layer, self.approximation.typical)
        for stored, array in zip([self._thetas, *self._store], [thetas, *found], strict=True):
            stored[slots] = array
        return slots

    def _move(self, slot: int) -> float:
        """Build the spare Gaussian, and turn z into the first spare row."""
        state, gaussian = self.state, self._gaussians[1 - self.state.current[1]]
        model = self.problem.arrays, self.approximation.sites, self._queue[slot], gaussian
        return move_theta(*model, state.offset, self.modes.frame, state.z, self._spare[0], self.scratch)
