"""Refusing a graph that is too dense to sample, before anything is factorised."""

import numpy as np
from scipy import sparse

from spatialsmr.core.errors import InputError, counted
from spatialsmr.core.limits import limit
from spatialsmr.neighbours.adjacency import Adjacency

MOST_LINKS = 10_000_000


def require_few_links(links: int, areas: int, method: str) -> None:
    """The work is the sum of the factor's squared column counts, which is at least links² / areas."""
    if links > MOST_LINKS:
        raise InputError(
            f"{method} would make {counted(links, 'link')}; the limit is {MOST_LINKS:,}. Choose a smaller number."
        )
    _require_within(float(links) ** 2 / areas, links, method)


def require_cheap_factor(adjacency: Adjacency) -> None:
    size, links, method = len(adjacency), len(adjacency.edges), adjacency.record.get("method", "graph")
    if size**3 / 3 > limit("FACTOR_WORK"):
        _require_within(links**2 / size, links, method)
        _require_within(factor_work(adjacency), links, method)


def factor_work(adjacency: Adjacency) -> float:
    """The operations in one Cholesky factorisation under a minimum-degree order, without doing it."""
    from scipy.sparse.linalg import spilu

    from spatialsmr.neighbours.scaling import column_counts

    # SuperLU gives its order only with a factorisation, so it is asked for one that drops everything.
    matrix = sparse.csc_matrix(adjacency.laplacian + sparse.eye_array(len(adjacency)))
    options = {"SymmetricMode": True}
    order = np.argsort(spilu(matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options=options).perm_c)
    ordered = adjacency.matrix[order][:, order]
    return float(np.square(column_counts(ordered.indptr, ordered.indices), dtype=float).sum())


def _require_within(work: float, links: int, method: str) -> None:
    if work > limit("FACTOR_WORK"):
        raise InputError(
            f"The neighbours ({method}, {counted(links, 'link')}) are too dense to sample: each step would take at "
            f"least {work:.1e} operations, and the limit is {limit('FACTOR_WORK'):.0e}. Choose fewer neighbours, or "
            "raise the limit with the environment variable SPATIALSMR_MAX_FACTOR_WORK."
        )
