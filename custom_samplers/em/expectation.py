"""The E-step, and the objective. Arrays over rows are in the order of `chain.rows`."""

from dataclasses import dataclass

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.design import ScalarPrior
from mixzoo.custom_samplers.maths.elementary import copy, dot, exp, log
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    SKEW,
    SPARE,
    TOP,
    TOTAL,
    apply_law,
    block_cells,
    component_block,
    mixture_block,
)
from mixzoo.custom_samplers.moves.priors import scalar_log_prior
from mixzoo.custom_samplers.records import Matrix, Vector, int64
from mixzoo.custom_samplers.state import FIRST, Chain


@kernel
def fill_memberships(chain: Chain, counts: Vector, out: Matrix) -> float:
    """out[j, i] = counts[i] P(z_i = j). Returns the log-likelihood."""
    blocks, vectors, log_likelihood = chain.rows.blocks, chain.scratch.vectors[FIRST], 0.0
    for block in range(blocks.size - 1):
        terms, start = mixture_block(chain, block, FIRST), blocks[block]
        for i in range(blocks[block + 1] - start):
            log_likelihood += counts[start + i] * (vectors[TOP, i] + log(vectors[TOTAL, i]))
            for j in range(out.shape[0]):
                out[j, start + i] = counts[start + i] * terms[j, i] / vectors[TOTAL, i]
    return log_likelihood


@kernel
def weighted_log_likelihood(chain: Chain, j: int, memberships: Vector) -> float:
    rows, value = chain.rows, 0.0
    for block in range(rows.blocks.size - 1):
        start, stop = rows.blocks[block], rows.blocks[block + 1]
        pattern, out = int64(rows.pattern[start]), chain.scratch.vectors[FIRST, SPARE, : stop - start]
        cells, first = block_cells(chain, j, rows.y, start, out.size, pattern, FIRST)
        component_block(chain, j, cells, first, pattern, FIRST, 0.0, out)
        value += dot(out, memberships[start:stop])
    return value


@kernel
def _describe_rows(chain: Chain, j: int, shifts: int, transformed: Matrix, out: Matrix) -> None:
    """The first `shifts` of E[1/w] and E[w] are ratios of the law's density in d + 2, or d - 2, and d dimensions."""
    rows, vectors, shape = chain.rows, chain.scratch.vectors[FIRST], chain.now.shape[j]
    for block in range(rows.blocks.size - 1):
        start, stop = rows.blocks[block], rows.blocks[block + 1]
        pattern, size = int64(rows.pattern[start]), stop - start
        base, delta, skew = vectors[SPARE, :size], vectors[DELTA, :size], vectors[SKEW, :size]
        cells, first = block_cells(chain, j, rows.y, start, size, pattern, FIRST)
        q, d = (
            chain.factorised.q[component_block(chain, j, cells, first, pattern, FIRST, 0.0, base)],
            rows.observed[pattern],
        )
        for column in range(chain.design.d):
            copy(cells[column, first : first + size], transformed[column, start:stop])
        copy(delta, out[2, start:stop])
        apply_law(chain, shape, d, q, delta, skew, base, FIRST)
        for which in range(shifts):
            sign, ratio = 1 - 2 * which, out[which, start:stop]
            apply_law(chain, shape, d + 2 * sign, q, delta, skew, ratio, FIRST)
            for i in range(size):
                ratio[i] = exp(ratio[i] - base[i] + sign * log(2.0 * np.pi))


@dataclass(frozen=True)
class RowTerms:
    """What one component makes of each row."""

    cells: np.ndarray  # (d, n) transformed
    inverse_w: np.ndarray
    w: np.ndarray
    delta: np.ndarray


def describe_rows(chain: Chain, j: int, has_latent: bool, with_mean: bool = False) -> RowTerms:
    """Without a drift E[w] is not needed, and may not exist; it is left at 1, unless `with_mean`."""
    drifts = with_mean or chain.design.coefficients.free[1] or chain.factorised.q[j] > 0
    n = chain.rows.source.size
    cells, terms = np.empty((chain.design.d, n)), np.ones((3, n))
    _describe_rows(chain, j, int(has_latent) * (2 if drifts else 1), cells, terms)
    return RowTerms(cells, *terms)


def expected_moments(chain: Chain, j: int, terms: RowTerms, memberships: np.ndarray) -> np.ndarray:
    """The sum of E[v v' / w] for v = (1, w, y), over w and the missing cells."""
    rows, d = chain.rows, chain.design.d
    coefficients, sigma = chain.now.coefficients[:, j], chain.now.sigma[j]
    edges = np.searchsorted(rows.pattern, np.arange(rows.observed.size + 1))
    total = np.zeros((d + 2, d + 2))
    for pattern in np.flatnonzero(np.diff(edges)):
        span, count = slice(edges[pattern], edges[pattern + 1]), rows.observed[pattern]
        seen, unseen = rows.columns[pattern, :count], rows.columns[pattern, count:]
        weight = memberships[span]
        fixed_part = np.vstack([np.ones(weight.size), np.zeros(weight.size), terms.cells[seen, span]])
        moments = (fixed_part * (weight * terms.inverse_w[span])) @ fixed_part.T
        moments[1] = moments[:, 1] = fixed_part @ weight
        moments[1, 1] = weight @ terms.w[span]
        # Given w, the missing cells are a regression on (1, w, observed cells).
        complete = np.zeros((d + 2, count + 2))
        complete[[0, 1, *(2 + seen)], np.arange(count + 2)] = 1
        if unseen.size:
            slopes = np.linalg.solve(sigma[np.ix_(seen, seen)], sigma[np.ix_(seen, unseen)])
            complete[2 + unseen] = np.vstack(
                [coefficients[:, unseen] - coefficients[:, seen] @ slopes, slopes]
            ).T
            residual = sigma[np.ix_(unseen, unseen)] - sigma[np.ix_(unseen, seen)] @ slopes
            total[np.ix_(2 + unseen, 2 + unseen)] += weight.sum() * residual
        total += complete @ moments @ complete.T
    return total


def scalar_log_priors(prior: ScalarPrior, values: np.ndarray) -> float:
    return sum(
        scalar_log_prior(prior, j, values[j]) for j in range(1 if prior.shared else values.size) if prior.free
    )
