"""What EM's steps for effects by row need: each row's pull on its cells, and how firm that is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import describe_rows

_NEGLIGIBLE = 1e-9  # membership


class ScoredRows(NamedTuple):
    """One component's rows of one pattern, with w averaged out. Arrays are 0 in the missing columns."""

    component: int
    rows: np.ndarray  # in the order of `chain.rows`
    memberships: np.ndarray
    weights: np.ndarray  # those times E[1 / w]
    precision: np.ndarray  # (d, d)
    scores: np.ndarray  # (d, rows) as in `moves.scores`


def scored_rows(climber: Climber) -> Iterator[ScoredRows]:
    chain, rows = climber.chain, climber.chain.rows
    edges = np.searchsorted(rows.pattern, np.arange(rows.observed.size + 1))
    for j, memberships in enumerate(climber.memberships[: climber.k]):
        terms = describe_rows(chain, j, climber.problem.law.draw_latent is not None)
        location, drift = chain.now.coefficients[:, j, :, None]
        for pattern in np.flatnonzero(np.diff(edges)):
            own = edges[pattern] + np.flatnonzero(
                memberships[edges[pattern] : edges[pattern + 1]] > _NEGLIGIBLE
            )
            seen = np.ix_(*[rows.columns[pattern, : rows.observed[pattern]]] * 2)
            precision = np.zeros_like(chain.now.sigma[j])
            precision[seen] = np.linalg.inv(chain.now.sigma[j][seen])
            weights = memberships[own] * terms.inverse_w[own]
            residuals = (terms.cells[:, own] - location) * weights - drift * memberships[own]
            yield ScoredRows(j, own, memberships[own], weights, precision, precision @ residuals)
