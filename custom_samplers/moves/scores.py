"""How the log-likelihood given z and w changes as a row's cells do, for the moves of effects by row."""

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import fill
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.moves.density import block_cells
from mixzoo.custom_samplers.records import Indices, Matrix
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain


@kernel
def score_run(chain: Chain, j: int, run: Indices, precision: Matrix, scores: Matrix) -> None:
    """scores[:, i] = inv(sigma) (row i on the law's scale - location - w drift) / w"""
    start, size, d = run[0], run[1] - run[0], chain.design.d
    cells, first = block_cells(chain, j, chain.groups.y, start, size, run[2], FIRST)
    w, residuals = chain.groups.w[start : start + size], np.empty(size)
    for column in range(d):
        fill(scores[column, :size], 0.0)
    for column in range(d):
        location, drift = (
            chain.now.coefficients[LOCATION, j, column],
            chain.now.coefficients[DRIFT, j, column],
        )
        source = cells[column, first : first + size]
        for i in range(size):
            residuals[i] = (source[i] - location) / w[i] - drift
        for other in range(d):
            add_scaled(precision[other, column], residuals, scores[other, :size])
