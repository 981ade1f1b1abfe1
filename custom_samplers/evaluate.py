"""Memberships and log-likelihoods under many draws, streamed so that no draws x rows array is needed."""

from dataclasses import dataclass, replace

import numpy as np

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy, exp, log, total
from mixzoo.custom_samplers.moves.density import TOP, TOTAL, mixture_block
from mixzoo.custom_samplers.problem import Problem, new_chain
from mixzoo.custom_samplers.records import IndexMatrix, Matrix, Vector
from mixzoo.custom_samplers.sampler import run_stages
from mixzoo.custom_samplers.state import FIRST, Chain

_ROWS_AT_ONCE = 8192  # so that the running sums stay in cache across the draws


@dataclass(frozen=True)
class Evaluation:
    """Log-likelihoods are marginal over z, w and the true values of intervals."""

    probabilities: np.ndarray  # (n, k), or (n, k + 1) with noise: the mean over draws
    log_mean: np.ndarray  # (n,) log of the mean likelihood
    variance: np.ndarray  # (n,) of the log-likelihood over draws
    totals: np.ndarray  # (draws,) log-likelihood of all rows
    pointwise: np.ndarray | None  # (draws, n)

    @property
    def waic(self) -> float:
        return float(-2 * (self.log_mean - self.variance).sum())

    def shifted(self, offset: np.ndarray) -> "Evaluation":
        """With a log Jacobian per row added."""
        pointwise = None if self.pointwise is None else np.add(self.pointwise, offset, out=self.pointwise)
        return replace(
            self, log_mean=self.log_mean + offset, totals=self.totals + offset.sum(), pointwise=pointwise
        )


@kernel
def _update_running(values: Vector, count: int, running: Matrix, start: int) -> None:
    """Rows of `running`: the maximum, the sum of exp relative to it, and Welford's mean and sum of squares."""
    stop = start + values.size
    top, sums = running[0, start:stop], running[1, start:stop]
    for i in range(values.size):
        ratio = exp(-abs(values[i] - top[i]))
        sums[i] = sums[i] * ratio + 1.0 if values[i] > top[i] else sums[i] + ratio
        top[i] = max(top[i], values[i])
    mean, squares = running[2, start:stop], running[3, start:stop]
    for i in range(values.size):
        change = values[i] - mean[i]
        mean[i] += change * (1.0 / count)
        squares[i] += change * (values[i] - mean[i])


@kernel
def _accumulate(
    chain: Chain,
    preparation: IndexMatrix,
    draws: Matrix,
    probabilities: Matrix,
    running: Matrix,
    totals: Vector,
    pointwise: Matrix,
) -> None:
    blocks, vectors = chain.rows.blocks, chain.scratch.vectors[FIRST]
    for draw in range(draws.shape[0]):
        copy(draws[draw], chain.now.flat)
        run_stages(chain, preparation)
        for block in range(blocks.size - 1):
            start, stop = blocks[block], blocks[block + 1]
            terms = mixture_block(chain, block, FIRST)
            values, sums = vectors[TOP, : stop - start], vectors[TOTAL]
            for i in range(values.size):
                values[i] += log(sums[i])
                sums[i] = 1.0 / sums[i]
            for j in range(probabilities.shape[0]):
                term, target = terms[j], probabilities[j, start:stop]
                for i in range(values.size):
                    target[i] += term[i] * sums[i]
            _update_running(values, draw + 1, running, start)
            totals[draw] += total(values)
            if pointwise.size:
                copy(values, pointwise[draw, start:stop])


def evaluate(problem: Problem, draws: np.ndarray, pointwise: bool = False) -> Evaluation:
    """Evaluate the problem's rows under flat parameters of shape (draws, parameters)."""
    n, count, columns = len(problem.y), len(draws), problem.design.k + problem.design.noisy
    problem = problem.parts.recording.integrated(problem)
    draws = np.require(draws, float, ["C", "W"])
    result = Evaluation(
        np.empty((n, columns)),
        np.empty(n),
        np.empty(n),
        np.zeros(count),
        np.empty((count, n)) if pointwise else None,
    )
    for start in range(0, n, _ROWS_AT_ONCE):
        part = problem if n <= _ROWS_AT_ONCE else problem.subset(slice(start, start + _ROWS_AT_ONCE))
        size, rows = len(part.y), start + part.rows.source
        probabilities, running = np.zeros((columns, size)), np.zeros((4, size))
        running[0] = -np.inf
        values = np.empty((count, size) if pointwise else (0, 0))
        preparation = schedule.link(part, schedule.preparation(part))
        _accumulate(
            new_chain(part, sampling=False), preparation, draws, probabilities, running, result.totals, values
        )
        result.probabilities[rows] = probabilities.T / count
        result.log_mean[rows] = running[0] + np.log(running[1] / count)
        result.variance[rows] = running[3] / max(count - 1, 1)
        if result.pointwise is not None:
            result.pointwise[:, rows] = values
    return result
