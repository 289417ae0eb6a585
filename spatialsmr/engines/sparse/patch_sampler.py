"""The companion that samples one chain's patches."""

import math

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from spatialsmr.engines.sparse.bundles import bundle
from spatialsmr.engines.sparse.chain import Chain
from spatialsmr.engines.sparse.patch_growth import Guide
from spatialsmr.engines.sparse.patch_moves import Workspace, move_patches
from spatialsmr.engines.sparse.patch_prior import Patches
from spatialsmr.engines.sparse.sites import Approximation
from spatialsmr.engines.sparse.totals import empty_sums
from spatialsmr.model.patches import HABITS, PatchPrior
from spatialsmr.model.vectors import aligned_zeros

# An update's global steps cover about this many cells, within these limits. Local steps make up for them on large maps.
_GLOBAL_CELLS, _GLOBAL_STEPS, _LOCAL_STEPS = 120_000, (12, 600), (200, 4000)
# Warm-up needs theta held still for at most this many updates. Larger maps pin it down, so a leap would go nowhere.
_SEARCHING, _FEW_AREAS, _LEAP_POINTS = 60, 1000, 8
# Rounds of averaging over neighbours, enough to see past a patch that the background has taken up.
_SMOOTHINGS = 8


class PatchSampler:
    """Areas are in the order of the factorisation until they are drawn. ``steps`` are local and global."""

    def __init__(self, chain: Chain, steps: tuple[int, int] | None = None) -> None:
        problem, spec = chain.problem, chain.problem.spec
        prior, self._order = PatchPrior.of(spec.priors, problem.areas), problem.rows[0] // problem.layers
        self._links = sparse.csr_array(spec.adjacency.matrix[self._order][:, self._order])
        self.patches = bundle(_no_patches(prior, self._links, chain.rng))
        self._work = bundle(_workspace(chain, prior.largest))
        affordable = int(np.clip(_GLOBAL_CELLS // problem.rows.size, *_GLOBAL_STEPS))
        self._steps = steps or (int(np.clip(problem.areas // 5, *_LOCAL_STEPS)), affordable)
        self._guided_by: Approximation | None = None
        self._updates = 0

    def update(self, chain: Chain) -> None:
        if chain.approximation is not self._guided_by:  # only warm-up changes the sites
            self._guided_by, self._guide = chain.approximation, bundle(self._new_guide(chain))
        model = chain.problem.arrays, chain.modes, chain.gaussian, chain.state, chain.point, chain.scratch
        move_patches(*model, self.patches, self._guide, self._work, *self._steps)
        self._updates += 1
        if self._updates > _SEARCHING and chain.problem.areas < _FEW_AREAS:
            _leap(chain)

    def draw(self) -> dict[str, np.ndarray]:
        """Patches by (patch, ...). A row that is not in use has an effect of 0, and a place with no area has -1."""
        patches, count = self.patches, self.patches.count[0]
        areas = np.full(patches.areas[:-2].shape, -1, np.min_scalar_type(-len(self._order)))
        used = np.arange(areas.shape[1]) < patches.size[:count, None]
        areas[:count] = np.where(used, self._order[patches.areas[:count]], -1)
        effect, course = patches.effect[:-2].astype(np.float32), patches.course[:-2].astype(np.int16)
        effect[count:], course[count:] = 0, 0
        return {"n_patches": count, "patch_areas": areas, "patch_effect": effect, "patch_course": course}

    def _new_guide(self, chain: Chain) -> Guide:
        """Each cell's own predictor against the background round it, and how far a patch would explain it."""
        effects, links = np.sum(chain.effects(), axis=0), self._links
        around = effects
        for _ in range(_SMOOTHINGS):
            around = (links @ around.T).T / np.maximum(links.sum(axis=1), 1)
        slope, curvature = chain.point.derivatives
        curvature, roughness = np.maximum(curvature, 0), np.mean((effects - around) ** 2)
        # Under a Poisson likelihood these are the count and its mean.
        count = np.maximum(slope + curvature, 0)
        excess = np.log((count + 0.5) / (curvature + 0.5)) + chain.state.offset + effects - around
        precision = 1 / (2 / (count + curvature + 1e-9) + roughness)

        def evidence(total: np.ndarray, information: np.ndarray) -> np.ndarray:
            """Bayes factors. They are capped, or a certain patch would draw every proposal."""
            variance = self.patches.prior[2] ** 2
            logs = (total**2 / (information + 1 / variance) - np.log1p(information * variance)) / 2
            return np.exp(np.minimum(logs, math.log(links.shape[0]) / 2 + 1)).mean(axis=0)

        alone = np.array([precision * excess, precision])
        whole = alone.sum(axis=1, keepdims=True)
        factors = np.array([evidence(*each) for each in (alone, whole, whole + (links @ whole[:, 0].T).T[:, None])])
        # Local steps suffice where the counts are too few to have shaped the background.
        focused = (factors**2).sum(axis=0) * (1 - 1 / (1 + curvature.sum(axis=0) * roughness)) + 1e-3
        chances = [1 / links.shape[0] + (factors / factors.sum(axis=1, keepdims=True)).sum(axis=0), focused]
        cumulative = np.pad(np.cumsum(chances, axis=1), ((0, 0), (1, 0)))
        excess, precision = np.ascontiguousarray([excess, precision])
        return Guide(cumulative / cumulative[:, -1:], excess, precision, np.array([roughness / 2]))


def _leap(chain: Chain) -> None:
    """A Gibbs step in one hyperparameter, with z fixed, on a grid that is laid at random through its present value.

    When patches explain the whole pattern a scale falls towards 0, where the engine's proposals would leave it stuck.
    """
    rng, thetas = chain.rng, np.tile(chain.theta, (_LEAP_POINTS, 1))
    is_scale, present = chain.problem.kinds == "scale", rng.integers(_LEAP_POINTS)
    which = np.argmax(rng.gumbel(size=len(is_scale)) + is_scale)
    thetas[:, which] += (np.arange(_LEAP_POINTS) - present) * (rng.uniform(0.1, 0.7) if is_scale[which] else 0.8)
    heights = np.nan_to_num(chain.log_densities(thetas), nan=-math.inf, posinf=-math.inf)
    if (chosen := np.argmax(heights + rng.gumbel(size=_LEAP_POINTS))) != present:
        chain.settle(chain.approximation, thetas[chosen])


def _no_patches(prior: PatchPrior, links: sparse.csr_array, rng: np.random.Generator) -> Patches:
    rows, areas = prior.most + 2, links.shape[0]
    return Patches(
        count=np.zeros(1, np.int64),
        areas=np.zeros((rows, prior.largest), np.int64),
        size=np.zeros(rows, np.int64),
        course=np.zeros((rows, 3), np.int64),
        effect=np.zeros(rows),
        log_shape=np.zeros(rows),
        random=rng.integers(2**64, size=1, dtype=np.uint64),
        start=links.indptr.astype(np.int64),
        links=links.indices.astype(np.int64),
        habits=np.array([habit.share for habit in HABITS]),
        chances=prior.joining_chances(),
        log_factorial=gammaln(np.arange(areas + 1) + 1.0),
        prior=np.array([math.log(prior.mean / (1 + prior.mean)), prior.effect_mean, prior.effect_sd]),
        tick=np.zeros(1, np.int64),
        inside=np.zeros(areas, np.int64),
        seen=np.zeros(areas, np.int64),
        queue=np.zeros(areas, np.int64),
        by_habit=aligned_zeros(len(HABITS)),
        leans=aligned_zeros(areas),
        mean_leans=aligned_zeros(areas + 1, prior.largest + 1),
    )


def _workspace(chain: Chain, largest: int) -> Workspace:
    counts, cells, room = chain.problem.arrays.counts, chain.problem.rows.size, 4 * largest * chain.problem.layers
    at = counts.intervals[:, 0].astype(np.int64)
    return Workspace(
        rows=np.zeros(4, np.int64),
        shift=aligned_zeros(cells),
        cells=np.zeros(room, np.int64),
        amounts=aligned_zeros(room),
        interval_start=np.r_[0, np.bincount(at, minlength=cells).cumsum()],
        interval_order=np.argsort(at, kind="stable"),
        exact=aligned_zeros(len(counts.exact) * room),
        intervals=aligned_zeros(*counts.intervals.shape),
        predictor=aligned_zeros(1, room),
        derivatives=aligned_zeros(2, 1, room),
        sums=empty_sums(counts),
        offset=aligned_zeros(*chain.state.offset.shape),
        means=aligned_zeros(*chain.point.means.shape),
    )
