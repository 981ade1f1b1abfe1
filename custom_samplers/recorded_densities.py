"""Components' densities of what was recorded, with the true values of errors or angles integrated out."""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.laws.hyperbolic import gig_parameters
from mixzoo.custom_samplers.maths.elementary import copy, exp, fill, log
from mixzoo.custom_samplers.maths.linalg import outer_square
from mixzoo.custom_samplers.moves.density import TOP, TOTAL, component_block, typical_w
from mixzoo.custom_samplers.moves.known_errors import lanes, measure_lanes
from mixzoo.custom_samplers.moves.true_values import readings
from mixzoo.custom_samplers.records import Indices, Matrix, Record, Vector, attachment
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain

MOST_NODES = 600
CONSTANT, GIG, GEOMETRIC = range(3)
_DEPTHS, _STEP = (18.0, 30.0), 1.2  # in log-density below and above the mode; and in standard deviations


class LatentNodes(Record):
    law: int  # of w: CONSTANT, GIG or GEOMETRIC
    w: Matrix  # (k, MOST_NODES)
    log_weights: Matrix
    counts: Indices  # (k,)


class Windings(Record):
    turns: Matrix  # (windings, d) to add to the turn that is nearest a component's centre
    centres: Matrix  # (k, d)
    cells: Matrix  # (d, BLOCK)
    log_density: Vector  # (BLOCK,)


_nodes, _windings = attachment(LatentNodes), attachment(Windings)


@inlined
def _spacing(order: float, chi: float, psi: float, u: float) -> float:
    """In log w, where `order`, `chi` and `psi` bound the curvature that any row's conditional has."""
    return _STEP / math.sqrt(1.0 + order + 0.5 * chi * math.exp(-u) + psi * math.exp(u))


@kernel
def _place_gig_nodes(chain: Chain, j: int) -> int:
    """The trapezoid rule, on a smooth stretching of log w."""
    order, chi, psi = gig_parameters(chain.design.mixing, chain.now.shape[j])
    root, w, log_weights = math.sqrt(order**2 + chi * psi), _nodes(chain).w[j], _nodes(chain).log_weights[j]
    mode = (order + root) / psi if order >= 0.0 else chi / (root - order)
    peak = order * math.log(mode) - 0.5 * (chi / mode + psi * mode)
    sharp, steep, count, mass = abs(order) + 0.5 * chain.design.d, psi + chain.factorised.q[j], 0, 0.0
    for side in range(2):
        u, sign = math.log(mode), 2.0 * side - 1.0
        for place in range(MOST_NODES // 2):
            height = order * u - 0.5 * (chi * math.exp(-u) + psi * math.exp(u)) - peak
            step = _spacing(sharp, chi, steep, u)
            if height < -_DEPTHS[side]:
                break
            if place or side:
                w[count], log_weights[count] = math.exp(u), height + math.log(step)
                mass, count = mass + math.exp(log_weights[count]), count + 1
            u += sign * _spacing(sharp, chi, steep, u + 0.5 * sign * step)
    for node in range(count):
        log_weights[node] -= math.log(mass)
    return count


@kernel
def place_nodes(chain: Chain, j: int) -> None:
    own, count = _nodes(chain), 1
    own.w[j, 0], own.log_weights[j, 0] = 1.0, 0.0
    if own.law == GIG:
        count = _place_gig_nodes(chain, j)
    elif own.law == GEOMETRIC and chain.now.shape[j] < 1.0:
        log_p, log_rest = math.log(chain.now.shape[j]), math.log1p(-chain.now.shape[j])
        count = int(min(2.0 - _DEPTHS[1] / log_rest, MOST_NODES))
        for node in range(count):
            own.w[j, node], own.log_weights[j, node] = node + 1.0, log_p + node * log_rest
    own.counts[j] = count


@kernel
def _add_in_logs(values: Vector, offset: float, top: Vector, sums: Vector) -> None:
    """The sum so far is sums * exp(top)."""
    for i in range(values.size):
        value = values[i] + offset
        value = value if value > -1e300 else -1e300
        ratio = exp(-abs(value - top[i]))
        sums[i] = sums[i] * ratio + 1.0 if value > top[i] else sums[i] + ratio
        top[i] = max(top[i], value)


@kernel
def _close_sum(chain: Chain, j: int, size: int) -> None:
    """Into the component's terms, with its weight."""
    vectors, terms = chain.scratch.vectors[FIRST], chain.scratch.log_density[FIRST, j]
    log_weight = math.log(chain.now.weights[j])
    for i in range(size):
        terms[i] = max(log_weight + vectors[TOP, i] + log(vectors[TOTAL, i]), -1e300)


@kernel
def _open_sum(chain: Chain) -> tuple[Vector, Vector]:
    top, sums = chain.scratch.vectors[FIRST, TOP], chain.scratch.vectors[FIRST, TOTAL]
    fill(top, -1e300)
    fill(sums, 0.0)
    return top, sums


@kernel
def error_terms(chain: Chain, block: int) -> None:
    """In place of `moves.density.component_terms`: a quadrature over w."""
    rows, own, nodes = chain.rows, lanes(chain), _nodes(chain)
    start, stop = rows.blocks[block], rows.blocks[block + 1]
    size, columns = stop - start, rows.columns[rows.pattern[start], : rows.observed[rows.pattern[start]]]
    for place in range(columns.size):
        copy(rows.y[columns[place], start:stop], own.cells[FIRST, place])
        for i in range(size):
            own.variances[FIRST, place, i] = readings(chain).spans[columns[place], start + i] ** 2
    for j in range(chain.design.k):
        sigma, (top, sums) = outer_square(chain.factorised.lower[j]), _open_sum(chain)
        for node in range(nodes.counts[j]):
            fill(own.w[FIRST, :size], nodes.w[j, node])
            measure_lanes(chain, j, sigma, columns, size, FIRST)
            _add_in_logs(own.log_density[FIRST, :size], nodes.log_weights[j, node], top, sums)
        _close_sum(chain, j, size)


@kernel
def find_centres(chain: Chain, j: int) -> None:
    coefficients, w = chain.now.coefficients, typical_w(chain, j, FIRST)
    for column in range(chain.design.d):
        _windings(chain).centres[j, column] = (
            coefficients[LOCATION, j, column] + w * coefficients[DRIFT, j, column]
        )


@kernel
def _wind(chain: Chain, j: int, turns: Vector, start: int, size: int) -> bool:
    """Fill the cells, unless that would turn a missing one."""
    own = _windings(chain)
    for column in range(turns.size):
        period, cells, y = (
            readings(chain).spans[column, start],
            own.cells[column],
            chain.rows.y[column, start:],
        )
        if period == 0.0 and turns[column] != 0.0:
            return False
        centre, reciprocal = own.centres[j, column], 1.0 / period if period > 0.0 else 0.0
        for i in range(size):
            cells[i] = y[i] + period * (turns[column] + math.floor((centre - y[i]) * reciprocal + 0.5))
    return True


@kernel
def wrapped_terms(chain: Chain, block: int) -> None:
    """In place of `moves.density.component_terms`: a sum over the nearest turns."""
    rows, own = chain.rows, _windings(chain)
    start, size = rows.blocks[block], rows.blocks[block + 1] - rows.blocks[block]
    for j in range(chain.design.k):
        top, sums = _open_sum(chain)
        for turns in own.turns:
            if _wind(chain, j, turns, start, size):
                component_block(
                    chain, j, own.cells, FIRST, int(rows.pattern[start]), FIRST, 0.0, own.log_density[:size]
                )
                _add_in_logs(own.log_density[:size], 0.0, top, sums)
        _close_sum(chain, j, size)
