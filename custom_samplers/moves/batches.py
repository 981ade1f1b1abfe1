"""Each batch's distortion. The law sees y * gain - shift in each column, where gain = exp(-log stretch).

Over the rows, the shifts and the log stretches average 0, or the components could follow them anywhere.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy, dot, total
from mixzoo.custom_samplers.maths.linalg import cholesky, inner_square, invert_lower
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.moves.density import runs_of
from mixzoo.custom_samplers.moves.scores import score_run
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import BLOCK, Chain

SHIFT_SD, LOG_STRETCH_SD = 1.0, 0.5  # of their normal priors
_WIDTH = 10.0  # of a slice, in standard deviations of the conditional


class Distortions(Record):
    distortions: Matrix  # (batches, 2 d) the shifts, then the log stretches


class BatchRows(Record):
    """The tables go on past the fitted batches, for those of new rows."""

    place: int  # of the row of `Rows.y` that numbers the batches
    sizes: Vector  # (batches,) each one's share of the fitted rows
    usual_gain: Matrix  # (batches, d) where chains begin
    shift: Matrix  # (d, any)
    gain: Matrix
    log_gain: Matrix


_distortions, _batches = attachment(Distortions), attachment(BatchRows)
#: By batch, in (shift, gain): minus the log-likelihood's gradient and its Hessian; and the observed cells.
Expansion = tuple[Matrix, Cube, Matrix]


@kernel
def tabulate_batches(chain: Chain, task: int) -> None:
    own, values, d = _batches(chain), _distortions(chain).distortions, chain.design.d
    for b in range(len(values)):
        for column in range(d):
            own.shift[column, b], own.log_gain[column, b] = values[b, column], -values[b, d + column]
            own.gain[column, b] = math.exp(-values[b, d + column])


@kernel
def correct_block(
    chain: Chain,
    j: int,
    y: Matrix,
    start: int,
    cells: Matrix,
    first: int,
    pattern: int,
    task: int,
    log_jacobian: Vector,
) -> None:
    own, size = _batches(chain), log_jacobian.size
    codes = y[own.place, start : start + size]
    for place, column in enumerate(chain.rows.columns[pattern]):
        source, target = cells[column, first : first + size], chain.scratch.cells[task, column]
        if place >= chain.rows.observed[pattern]:  # imputed cells are on the law's scale already
            copy(source, target)
            continue
        shift, gain, log_gain = own.shift[column], own.gain[column], own.log_gain[column]
        for i in range(size):
            b = np.uint32(codes[i])
            target[i] = source[i] * gain[b] - shift[b]
            log_jacobian[i] += log_gain[b]


@kernel
def correct_cells(chain: Chain, j: int, column: int, rows: Indices, values: Vector, backward: bool) -> None:
    own = _batches(chain)
    for i in range(values.size):
        b = np.uint32(chain.rows.y[own.place, rows[i]])
        shift, gain = own.shift[column, b], own.gain[column, b]
        values[i] = (values[i] + shift) / gain if backward else values[i] * gain - shift


@kernel
def _sort_by_batch(codes: Vector, ends: Indices, order: Indices) -> None:
    """`ends` gets where each batch's stretch of `order` stops."""
    for b in range(ends.size):
        ends[b] = 0
    for code in codes:
        ends[int(code)] += 1
    start = 0
    for b in range(ends.size):
        ends[b], start = start, start + ends[b]
    for i in range(codes.size):
        order[ends[int(codes[i])]] = i
        ends[int(codes[i])] += 1


@kernel
def _add_rows(
    seen: Indices, precision: Matrix, lanes: Cube, span: tuple[int, int], b: int, expansion: Expansion
) -> None:
    """`lanes` has the cells, the cells over w, the scores, and 1 / w."""
    (start, stop), d = span, len(precision)
    gradient, hessian, counts = expansion[0][b], expansion[1][b], expansion[2][b]
    weight = total(lanes[3, 0, start:stop])
    for column in seen:
        weighted, scores = lanes[1, column, start:stop], lanes[2, column, start:stop]
        gradient[column] -= total(scores)
        gradient[d + column] += dot(lanes[0, column, start:stop], scores)
        counts[column] += stop - start
        weighted_total = total(weighted)
        for other in seen:
            entry = precision[column, other]
            hessian[column, other] += entry * weight
            hessian[d + column, other] -= entry * weighted_total
            hessian[other, d + column] -= entry * weighted_total
            hessian[d + column, d + other] += entry * dot(weighted, lanes[0, other, start:stop])


@kernel
def _expand(chain: Chain) -> Expansion:
    """Given z and w, the log-likelihood is quadratic in the shifts and gains, but for its Jacobian."""
    own, groups, d = _batches(chain), chain.groups, chain.design.d
    count = own.sizes.size
    expansion = np.zeros((count, 2 * d)), np.zeros((count, 2 * d, 2 * d)), np.zeros((count, d))
    scores, lanes = np.empty((d, BLOCK)), np.empty((4, d, BLOCK))
    ends, order = np.empty(count, np.int64), np.empty(BLOCK, np.int64)
    for j in range(chain.design.k):
        precision = inner_square(chain.factorised.whiten[j])
        for shard in range(groups.counts.shape[0]):
            for run in runs_of(chain, shard, j):
                start, stop, pattern = run
                seen = chain.rows.columns[pattern, : chain.rows.observed[pattern]]
                score_run(chain, j, run, precision, scores)
                _sort_by_batch(groups.y[own.place, start:stop], ends, order)
                for i in range(stop - start):
                    lanes[3, 0, i] = 1.0 / groups.w[start + order[i]]
                for column in seen:
                    for i in range(stop - start):
                        cell = lanes[0, column, i] = groups.y[column, start + order[i]]
                        lanes[1, column, i] = cell * lanes[3, 0, i]
                        lanes[2, column, i] = scores[column, order[i]]
                for b in range(count):
                    first = ends[b - 1] if b else 0
                    if ends[b] > first:
                        _add_rows(seen, precision, lanes, (first, ends[b]), b, expansion)
    return expansion


@kernel
def _log_density(chain: Chain, expansion: Expansion, b: int, line: Vector, step: float) -> float:
    """Of batch b, a step along a line from its distortion. The tables still hold the point of the expansion."""
    own, now, d = _batches(chain), _distortions(chain).distortions[b], chain.design.d
    change, value = np.empty(2 * d), 0.0
    for column in range(d):
        shift, log_stretch = now[column] + step * line[column], now[d + column] + step * line[d + column]
        change[column] = shift - own.shift[column, b]
        change[d + column] = math.exp(-log_stretch) - own.gain[column, b]
        value -= 0.5 * ((shift / SHIFT_SD) ** 2 + (log_stretch / LOG_STRETCH_SD) ** 2)
        value -= expansion[2][b, column] * log_stretch
    for place in range(2 * d):
        value -= change[place] * (expansion[0][b, place] + 0.5 * dot(expansion[1][b, place], change))
    return value


@kernel
def _add_curvature(chain: Chain, expansion: Expansion, b: int, part: float, curvature: Matrix) -> None:
    """Roughly, in (shift, log stretch). It must not depend on the distortions, along which it aims the slices."""
    d, slopes = chain.design.d, np.empty(2 * chain.design.d)
    for column in range(d):
        slopes[column], slopes[d + column] = part, -part * _batches(chain).usual_gain[b, column]
        curvature[column, column] += (part / SHIFT_SD) ** 2
        curvature[d + column, d + column] += part**2 * (expansion[2][b, column] + LOG_STRETCH_SD**-2)
    for row in range(2 * d):
        for column in range(2 * d):
            curvature[row, column] += slopes[row] * expansion[1][b, row, column] * slopes[column]


@kernel
def _slice_pair(chain: Chain, expansion: Expansion, a: int, b: int, stream: Stream) -> None:
    """One batch gives what the other takes, so that the averages stay 0."""
    sizes, now, d = _batches(chain).sizes, _distortions(chain).distortions, chain.design.d
    part, curvature = sizes[b] / (sizes[a] + sizes[b]), np.zeros((2 * d, 2 * d))
    _add_curvature(chain, expansion, a, part, curvature)
    _add_curvature(chain, expansion, b, 1.0 - part, curvature)
    for line in invert_lower(cholesky(curvature)):
        step, level, lower = 0.0, 0.0, -_WIDTH * uniform(stream)
        upper = lower + _WIDTH
        for attempt in range(60):
            value = _log_density(chain, expansion, a, line, part * step)
            value += _log_density(chain, expansion, b, line, (part - 1.0) * step)
            if attempt == 0:
                level = value + math.log(uniform(stream))
            elif value > level:
                for place in range(2 * d):
                    now[a, place] += part * step * line[place]
                    now[b, place] += (part - 1.0) * step * line[place]
                break
            else:
                lower, upper = (step, upper) if step < 0.0 else (lower, step)
            step = lower + (upper - lower) * uniform(stream)


@kernel
def move_batches(chain: Chain, task: int) -> None:
    """The distortions given z, w and the components: each batch with a partner drawn at random."""
    expansion, count, stream = _expand(chain), _batches(chain).sizes.size, chain.streams[task]
    for a in range(count):
        _slice_pair(chain, expansion, a, (a + 1 + int(uniform(stream) * (count - 1))) % count, stream)
    tabulate_batches(chain, task)
