"""The likelihood of rows that have intervals: the law's density, integrated over each row's box.

This is the GHK simulator on fixed nodes, with logistic proposals in place of normal ones and the law itself in the
weights, so it serves every law. The intervals are missing cells to `Rows`, and follow the exact ones in a pattern.
All is in whitened coordinates u, where the density is the law's at delta = |u|**2 and skew = u' drift.
"""

import math
from functools import cache

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy, exp, fill, log, total
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.moves.cells import call_warp_by_row, warp_cells
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    JACOBIAN,
    SKEW,
    apply_law,
    block_cells,
    component_terms,
    factor_slot,
    measure_block,
    typical_w,
)
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Record, Vector, attachment, int64
from mixzoo.custom_samplers.state import BLOCK, DRIFT, FIRST, LOCATION, Chain

# Offsets in `Boxes.lanes`. They are constants, so that loops over many of them still vectorise.
(_LOWER, _UPPER, _SHIFT, _NODE, _U, _DELTA, _SKEW, _W, _MEAN_W, _VAR_W, _WEIGHT, _OUT, _ROW_W, _TOP) = range(
    0, 14 * BLOCK, BLOCK
)
LANES = 14 * BLOCK
_SIZES = (16, 64, 32, 128, 64, 256)  # nodes for 1, 2 and more intervals, each without and with a drift
_NEGLIGIBLE = (
    8.0  # and a half more per interval: a component this far below a row's best keeps its rough value
)


class Boxes(Record):
    bounds: Cube  # (2, d, n) in the order of `Rows`
    intervals: Indices  # (patterns,) how many each has
    pull: float  # see `Law.drift_pull`
    nodes: Cube  # (rules, d + 1, BLOCK) in the unit cube, repeated to fill a block; the last row holds log weights
    latent: Matrix  # (k, 2) a typical w, and the variance of w
    edges: Cube  # (2, d, BLOCK) a block's intervals, less the part of each cell that the exact ones determine
    drift: Vector  # (d,) whitened, of the intervals
    u: Matrix  # (d, BLOCK)
    lanes: Vector  # (LANES,)
    chosen: Indices  # (BLOCK,)
    rows: Indices  # (n,) 0, 1, 2 and so on
    row_warps: Indices  # as in `Imputation`


_boxes = attachment(Boxes)


@cache
def node_rules(d: int) -> np.ndarray:
    """Gauss-Legendre drawn out towards the ends for one interval; else Sobol points, at midpoints on each axis."""
    from scipy.stats import qmc  # slow to import

    rules = np.zeros((len(_SIZES), d + 1, BLOCK))
    for rule, size in enumerate(_SIZES):
        if rule < 2:
            roots, weights = np.polynomial.legendre.leggauss(size)
            nodes, weights = (
                np.tile(0.5 + 0.75 * roots - 0.25 * roots**3, (d, 1)),
                0.75 * weights * (1 - roots**2),
            )
        else:
            nodes = (np.floor(size * qmc.Sobol(d, seed=0).random(size).T) + 0.5) / size
            weights = np.full(size, 1 / size)
        rules[rule] = np.tile(np.vstack([nodes, np.log(weights)]), BLOCK // size)
    return rules


@kernel
def describe_latent(chain: Chain, j: int) -> None:
    """The moments of w are ratios of the law's density in -2 and -4 dimensions to that in none."""
    own, point = _boxes(chain), np.zeros((3, 1))
    own.latent[j, 0], own.latent[j, 1] = typical_w(chain, j, FIRST), 0.0
    if own.pull * chain.factorised.q[j] > 0.0:
        moments = np.empty(2)
        for order in range(1, 3):
            apply_law(chain, chain.now.shape[j], -2 * order, 0.0, point[0], point[1], point[2], FIRST)
            moments[order - 1] = math.exp(point[2, 0]) / (2.0 * math.pi) ** order
        # It only widens a proposal, and a heavy tail makes it infinite or NaN.
        variance, most = moments[1] - moments[0] ** 2, 30.0 * max(own.latent[j, 0], 1.0) ** 2
        own.latent[j, 1] = max(variance, 0.02) if variance < most else most


@kernel
def _condition(chain: Chain, j: int, start: int, size: int, pattern: int) -> tuple[int, float]:
    """Fill `edges` and `drift`, and DELTA and SKEW of the exact cells. Returns the slot, and q with the intervals."""
    own, columns, exact = (
        _boxes(chain),
        chain.rows.columns[pattern],
        chain.rows.observed[pattern],
    )
    cells, first = block_cells(chain, j, chain.rows.y, start, size, pattern, FIRST)
    slot = factor_slot(chain, j, pattern, FIRST)
    measure_block(chain, j, slot, cells, first, size, pattern, FIRST)
    lower, whiten, q = chain.factorised.lower[slot], chain.factorised.whiten[slot], chain.factorised.q[slot]
    means = own.lanes[_SHIFT : _SHIFT + size]
    for cell in range(own.intervals[pattern]):
        row, column = exact + cell, columns[exact + cell]
        own.drift[cell] = 0.0
        for other in range(row + 1):
            own.drift[cell] += whiten[row, other] * chain.now.coefficients[DRIFT, j, columns[other]]
        q += own.drift[cell] ** 2
        fill(means, chain.now.coefficients[LOCATION, j, column])
        for other in range(exact):
            add_scaled(lower[row, other], chain.scratch.residuals[FIRST, other, :size], means)
        for side in range(2):
            edge = own.edges[side, cell, :size]
            copy(own.bounds[side, column, start : start + size], edge)
            warp_cells(chain, j, column, edge, False)
            for address in own.row_warps:
                call_warp_by_row(int64(address), (chain, j, column, own.rows[start:], edge, False))
            add_scaled(-1.0, means, edge)
    return slot, q


@inlined
def _shift_by_earlier(own: Boxes, factor: Matrix, exact: int, cell: int, size: int) -> float:
    """Fill _SHIFT with the part of a cell that the earlier intervals determine. Returns 1 over its own scale."""
    shift = own.lanes[_SHIFT : _SHIFT + size]
    fill(shift, 0.0)
    for other in range(cell):
        add_scaled(factor[exact + cell, exact + other], own.u[other, :size], shift)
    return 1.0 / factor[exact + cell, exact + cell]


@kernel
def _nearest_points(chain: Chain, slot: int, size: int, pattern: int) -> None:
    """_DELTA and _SKEW at a likely point of each box given _ROW_W, and the log of the volume around it in _WEIGHT."""
    own, vectors = _boxes(chain), chain.scratch.vectors[FIRST]
    lanes = own.lanes
    copy(vectors[DELTA, :size], lanes[_DELTA:])
    copy(vectors[SKEW, :size], lanes[_SKEW:])
    fill(lanes[_WEIGHT : _WEIGHT + size], 0.0)
    for cell in range(own.intervals[pattern]):
        sharpness = _shift_by_earlier(
            own, chain.factorised.lower[slot], chain.rows.observed[pattern], cell, size
        )
        drift, pull = own.drift[cell], own.pull * own.drift[cell]
        copy(own.edges[0, cell, :size], lanes[_LOWER:])
        copy(own.edges[1, cell, :size], lanes[_UPPER:])
        for i in range(size):
            a, b = (
                (lanes[_LOWER + i] - lanes[_SHIFT + i]) * sharpness,
                (lanes[_UPPER + i] - lanes[_SHIFT + i]) * sharpness,
            )
            u, reach = min(max(lanes[_ROW_W + i] * pull, a), b), 2.5 * math.sqrt(lanes[_ROW_W + i])
            lanes[_U + i] = u
            lanes[_DELTA + i] += u * u
            lanes[_SKEW + i] += u * drift
            lanes[_WEIGHT + i] += log(b - a if b - a < reach else reach)
        copy(lanes[_U : _U + size], own.u[cell])


@kernel
def _fit_normals(chain: Chain, j: int, slot: int, q: float, size: int, pattern: int) -> None:
    """Fill _ROW_W with the variance of the normal that falls as the law does, near each box's likely point.

    _OUT gets a rough log-probability.
    """
    own = _boxes(chain)
    lanes, count, typical = own.lanes, own.intervals[pattern], own.latent[j, 0]
    shape, d = chain.now.shape[j], chain.rows.observed[pattern] + count
    w, delta, skew = lanes[_ROW_W : _ROW_W + size], lanes[_DELTA : _DELTA + size], lanes[_SKEW : _SKEW + size]
    near, far = lanes[_OUT : _OUT + size], lanes[_NODE : _NODE + size]
    fill(w, typical)
    for _ in range(2 if own.pull * q > 0.0 else 1):
        _nearest_points(chain, slot, size, pattern)
        add_scaled(0.5 * count, w, delta)
        apply_law(chain, shape, d, q, delta, skew, near, FIRST)
        add_scaled(1.0 * count, w, delta)
        apply_law(chain, shape, d, q, delta, skew, far, FIRST)
        for i in range(size):
            secant = 0.5 * count * lanes[_ROW_W + i] / max(lanes[_OUT + i] - lanes[_NODE + i], 1e-300)
            lanes[_ROW_W + i] = max(min(secant, 2.0 * typical + lanes[_DELTA + i]), 0.3 * typical)
    add_scaled(1.0, lanes[_WEIGHT : _WEIGHT + size], near)


@kernel
def _propose(lanes: Vector, size: int, sharpness: float, drift: float, pull: float) -> None:
    """Place one cell of each lane by a truncated logistic, and learn of w from it as a Kalman filter would."""
    for i in range(size):
        a, b = (
            (lanes[_LOWER + i] - lanes[_SHIFT + i]) * sharpness,
            (lanes[_UPPER + i] - lanes[_SHIFT + i]) * sharpness,
        )
        mean, coupling = lanes[_MEAN_W + i] * pull, lanes[_VAR_W + i] * pull
        variance = lanes[_W + i] + coupling * pull
        gap = min(max(mean, a), b) - mean
        root, sharp = (
            math.sqrt(2.4 * variance + 0.5 * gap * gap),
            1.0 / variance,
        )  # a normal falls faster far out
        rate, scale = root * sharp, variance / root
        centre = min(max(mean, a - 3.0 * scale), b + 3.0 * scale)
        # The exponents are held in, since subnormal numbers are slow.
        left, right = 1.0 + exp(min((centre - a) * rate, 40.0)), 1.0 + exp(max((centre - b) * rate, -40.0))
        both = 1.0 / (left * right)
        below, mass = right * both, (left - right) * both
        p = below + lanes[_NODE + i] * mass
        slope = 1.0 / (p * (1.0 - p))
        u = centre + scale * log(p * p * slope)
        lanes[_U + i] = u
        lanes[_WEIGHT + i] += log(mass * scale * slope)
        lanes[_DELTA + i] += u * u
        lanes[_SKEW + i] += u * drift
        lanes[_MEAN_W + i] += coupling * sharp * (u - mean)
        lanes[_VAR_W + i] -= coupling * sharp * coupling


@kernel
def _repeat(by_row: Vector, rows: Indices, nodes: int, out: Vector) -> None:
    for place, row in enumerate(rows):
        fill(out[place * nodes : (place + 1) * nodes], by_row[row])


@kernel
def _integrate(
    chain: Chain, j: int, slot: int, q: float, rows: Indices, pattern: int, rule: int, out: Vector
) -> None:
    """out[rows] = the log of the integral, for as many rows as fill a block with their nodes."""
    own, vectors, nodes = _boxes(chain), chain.scratch.vectors[FIRST], _SIZES[rule]
    lanes, exact, count, size = (
        own.lanes,
        chain.rows.observed[pattern],
        own.intervals[pattern],
        rows.size * nodes,
    )
    _repeat(vectors[DELTA], rows, nodes, lanes[_DELTA:])
    _repeat(vectors[SKEW], rows, nodes, lanes[_SKEW:])
    _repeat(lanes[_ROW_W:], rows, nodes, lanes[_W:])
    copy(own.nodes[rule, -1, :size], lanes[_WEIGHT:])
    spread, seen = own.latent[j, 1], chain.factorised.q[slot]
    for i in range(size):
        lanes[_MEAN_W + i], lanes[_VAR_W + i] = lanes[_W + i], spread / (1.0 + spread * seen / lanes[_W + i])
    for cell in range(count):
        sharpness = _shift_by_earlier(own, chain.factorised.lower[slot], exact, cell, size)
        _repeat(own.edges[0, cell], rows, nodes, lanes[_LOWER:])
        _repeat(own.edges[1, cell], rows, nodes, lanes[_UPPER:])
        copy(own.nodes[rule, cell, :size], lanes[_NODE:])
        _propose(lanes, size, sharpness, own.drift[cell], own.pull * own.drift[cell])
        copy(lanes[_U : _U + size], own.u[cell])
    values = lanes[_OUT : _OUT + size]
    apply_law(
        chain,
        chain.now.shape[j],
        exact + count,
        q,
        lanes[_DELTA : _DELTA + size],
        lanes[_SKEW : _SKEW + size],
        values,
        FIRST,
    )
    add_scaled(1.0, lanes[_WEIGHT : _WEIGHT + size], values)
    for place, row in enumerate(rows):
        terms, top = values[place * nodes : (place + 1) * nodes], -1e300
        for i in range(nodes):
            top = terms[i] if terms[i] > top else top
        for i in range(nodes):
            terms[i] = exp(terms[i] - top)
        out[row] = top + log(total(terms))


@kernel
def _add_constants(chain: Chain, j: int, slot: int, values: Vector, rows: Indices, term: Vector) -> None:
    offset = math.log(chain.now.weights[j]) - chain.factorised.half_log_det[slot]
    for row in rows:
        value = values[row] + offset + chain.scratch.vectors[FIRST, JACOBIAN, row]
        term[row] = value if value > -1e300 else -1e300


@kernel
def box_terms(chain: Chain, block: int) -> None:
    """In place of `component_terms`: a rough value for every component, then the integral where it matters."""
    own, rows, terms = _boxes(chain), chain.rows, chain.scratch.log_density[FIRST]
    start, size = rows.blocks[block], rows.blocks[block + 1] - rows.blocks[block]
    pattern, known, top = int64(rows.pattern[start]), rows.known[start:], own.lanes[_TOP : _TOP + size]
    count = own.intervals[pattern]
    if count == 0:
        component_terms(chain, block, FIRST)
        return
    fill(top, -math.inf)
    for i in range(size):
        own.chosen[i] = i
    for j in range(chain.design.k):
        slot, q = _condition(chain, j, start, size, pattern)
        _fit_normals(chain, j, slot, q, size, pattern)
        _add_constants(chain, j, slot, own.lanes[_OUT:], own.chosen[:size], terms[j])
        for i in range(size):
            top[i] = max(top[i], terms[j, i])
    for j in range(chain.design.k):
        chosen = 0
        for i in range(size):
            own.chosen[chosen] = i
            chosen += known[i] == j or (known[i] < 0 and terms[j, i] > top[i] - _NEGLIGIBLE - 0.5 * count)
        if chosen:
            slot, q = _condition(chain, j, start, size, pattern)
            _fit_normals(chain, j, slot, q, size, pattern)
            rule = 2 * min(count - 1, 2) + (own.pull * q > 0.0)
            for first in range(0, chosen, BLOCK // _SIZES[rule]):
                batch = own.chosen[first : min(first + BLOCK // _SIZES[rule], chosen)]
                _integrate(chain, j, slot, q, batch, pattern, rule, terms[j])
            _add_constants(chain, j, slot, terms[j], own.chosen[:chosen], terms[j])
