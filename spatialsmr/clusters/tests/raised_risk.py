"""The test of Diggle and Rowlingson (1994): among cases and controls, do the odds rise towards a source?"""

import numpy as np

from spatialsmr.clusters.chance import batches, monte_carlo_p
from spatialsmr.core.errors import InputError

_ALPHAS, _SCALES = np.geomspace(0.02, 1000, 40), 40
# Beyond this many distances, near ones keep their own ring and far ones share.
_MOST_RINGS = 1000
# The excess must reach at least this many people.
_FEWEST_REACHED = 3


def raised_risk_test(
    distance: np.ndarray, cases: np.ndarray, controls: np.ndarray, replicates: int, seed: int
) -> dict[str, float]:
    """Fit odds of ρ (1 + α exp(-β d²)) at d km, and test α = 0 against α > 0 by shuffling cases and controls.

    When α is 0, β has no meaning, so the deviance is not chi-square. For given α and β, the best ρ depends only on the
    number of cases. The likelihood is then linear in the counts, and one product gives it for every shuffle at every
    point of a grid. The real data are ranked on that grid too, and their estimates refined afterwards.
    """
    from scipy.optimize import minimize

    order = np.argsort(distance, kind="stable")
    distance, cases, people = distance[order], cases[order], (cases + controls)[order]
    if not distance[-1] > distance[0]:
        raise InputError("Everyone is equally far from the source, so there is nothing to test.")
    nearest = max(distance[np.searchsorted(people.cumsum(), min(_FEWEST_REACHED, people.sum()))], distance[-1] / 1000)
    # An estimate often lies at a limit, which therefore must not be anyone's own distance.
    shortest, longest = 2 ** np.ceil(np.log2([nearest / 2, distance[-1]]))
    scales = np.geomspace(shortest, longest, _SCALES)
    grid = np.log(np.stack(np.meshgrid(_ALPHAS, scales)).reshape(2, -1))
    starts = np.unique(np.geomspace(1, len(distance), _MOST_RINGS).astype(int) - 1)
    starts = np.arange(len(distance)) if len(distance) <= _MOST_RINGS else starts
    ringed = np.add.reduceat(people, starts)
    slopes, constants = _log_ratio(grid, distance[starts], ringed, cases.sum())
    real = slopes @ np.add.reduceat(cases, starts) + constants
    shuffled = [
        (rng.multivariate_hypergeometric(ringed.astype(np.int64), round(cases.sum()), size) @ slopes.T + constants).max(
            1
        )
        for size, rng in batches(replicates, seed)
    ]

    def loss(logs: np.ndarray) -> float:
        slope, constant = _log_ratio(logs[:, None], distance, people, cases.sum())
        return -float(slope[0] @ cases + constant[0])

    bounds = list(zip(grid.min(axis=1), grid.max(axis=1), strict=True))
    best = minimize(loss, grid[:, real.argmax()], method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-6})
    alpha, scale = np.exp(best.x) if best.fun < 0 else (0.0, np.nan)
    return {
        "alpha": float(alpha),
        "beta": float(scale**-2),
        "deviance": max(-2 * float(best.fun), 0.0),
        "p_value": monte_carlo_p(max(real.max(), 0), np.concatenate(shuffled).clip(0)),
    }


def _log_ratio(
    logs: np.ndarray, distance: np.ndarray, people: np.ndarray, cases: float
) -> tuple[np.ndarray, np.ndarray]:
    """For columns of log α and log β^(-1/2): the slopes on the cases, and the constant, of the log likelihood ratio."""
    alpha, scale = np.exp(logs)[:, :, None]
    raised, everyone = 1 + alpha * np.exp(-((distance / scale) ** 2)), people.sum()
    # From below, Newton's steps rise steadily to the root of this concave function.
    rho = np.zeros((len(raised), 1))
    for _ in range(200):
        free = 1 / (1 + rho * raised)
        step = (cases - (1 - free) @ people) / ((raised * free**2) @ people)
        rho += step[:, None]
        if (step <= 1e-10 * rho[:, 0]).all():
            break
    null = cases * np.log(cases / everyone) + (everyone - cases) * np.log1p(-cases / everyone)
    return np.log(rho * raised), -np.log1p(rho * raised) @ people - null
