"""The geometric skew normal: n ~ Geometric(p) on 1, 2, ..., and x | n ~ N(origin + n mu, n Sigma).

With r = x - origin, the arguments are delta = r' inv(Sigma) r, skew = r' inv(Sigma) mu and q = mu' inv(Sigma) mu.

Its density is a series in n with terms n**(-d / 2) exp(-(delta / n + psi n) / 2), where
psi = q - 2 log(1 - p). The terms are unimodal, so no fixed cut-off is needed: sums end when a bound on
the rest is below rounding error. Rows are summed together from n = 1 while that pays, and the few
that lie far out are summed one by one, outward from their mode. A small psi would need thousands of terms, so
most of them are then integrated.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import LOG_2PI, exp, exp_above, log, log_normal_cdf, total
from mixzoo.custom_samplers.maths.random import reserve, uniform_at
from mixzoo.custom_samplers.records import Matrix, Stream, Vector

_TOLERANCE = 1e-15
_LOG_TOLERANCE = -math.log(_TOLERANCE)
_ROWS_PER_STRAGGLER = 12  # about the cost of a term summed alone, in terms summed together
_SHARP, _ROWS_PER_DOUBT = 5.0, 5  # the least psi, and rows for each doubtful one, at which guessing pays
_SMOOTH, _HANDOVER, _HANDOVER_WIDTH = 0.25, 30, 3.5  # below this psi, terms past about this n are integrated
_LOG_STEP, _RESOLVED, _RESOLVED_COLUMNS = (
    0.05,
    500.0,
    200,
)  # that integral's grid, and the n psi and d that it resolves
_WIDE = 40.0  # beyond this width in n, every few terms give the sum to rounding error


@inlined
def decay_rate(q: float, p: float) -> float:
    return q - 2.0 * math.log(max(1.0 - p, 1e-300))


@inlined
def _log_term(n: float, delta: float, psi: float, d: int) -> float:
    return -0.5 * (d * log(n) + delta / n + psi * n)


@inlined
def _mode(delta: float, psi: float, d: int) -> tuple[float, float]:
    """The n with the largest term, and that term's log."""
    below = max(1.0, np.floor((math.sqrt(d * d + 4.0 * delta * psi) - d) * (0.5 / psi)))
    at_below, at_above = _log_term(below, delta, psi, d), _log_term(below + 1.0, delta, psi, d)
    return (below if at_below > at_above else below + 1.0), max(at_below, at_above)


@kernel
def _walk_outward(delta: float, psi: float, d: int, target: float) -> tuple[float, float]:
    """Add terms, relative to the mode's, until they reach `target` or run out. Returns the sum and last n."""
    mode, peak = _mode(delta, psi, d)
    # A term's width is at least sqrt(mode / psi); sampling a wide bell on a coarser grid loses nothing.
    width = math.sqrt(mode / (psi + abs(d)))
    stride = np.floor(width / 4.0) if width > _WIDE and target == math.inf else 1.0
    result, n = 1.0, mode
    for step in (stride, -stride):
        if result >= target:
            break
        n, previous = mode, 1.0
        while n + step >= 1.0 and n + step != n:
            n += step
            term = exp(_log_term(n, delta, psi, d) - peak)
            result += term
            slowest = max(term / previous, exp(-0.5 * psi) if step > 0.0 else 0.0)
            if result >= target or not term > _TOLERANCE * result * (1.0 - slowest):
                break
            previous = term
    return result * stride, n


@inlined
def _last_useful_term(delta: float, psi: float, d: int) -> float:
    """An n beyond which the terms' sum is negligible, from the series with the power of n left out."""
    centre = max(math.sqrt(delta / psi), 1.0)
    fall = (_LOG_TOLERANCE + max(-log(psi), 0.0) + 5.0 * max(-d, 0)) / psi
    return centre + fall + math.sqrt(fall * (fall + 2.0 * centre))


@kernel
def _shared_length(lengths: Vector, own_cost: float) -> int:
    """How many terms to sum for all rows together: the cheapest of a few choices."""
    best, best_cost, length = 0, math.inf, 2
    while length < best_cost / lengths.size:
        stragglers = 0
        for i in range(lengths.size):
            stragglers += lengths[i] > length
        cost = length * lengths.size + stragglers * own_cost
        if cost < best_cost:
            best, best_cost = length, cost
        length += 1 + length // 4
    return best


@inlined
def _add_terms(n: float, log_weight: float, delta: Vector, psi: float, d: int, scratch: Matrix) -> None:
    peaks, sums, constant, slope = scratch[0], scratch[1], _log_term(n, 0.0, psi, d) + log_weight, -0.5 / n
    for i in range(delta.size):
        sums[i] += exp(constant + slope * delta[i] - peaks[i])


@kernel
def _sum_smooth_series(delta: Vector, psi: float, d: int, length: int, scratch: Matrix) -> None:
    """A normal window shares each term between two parts.

    The early part is summed. The late part is so smooth that its sum is its integral, taken on a grid in log n.
    """
    for whole in range(1, 2 * _HANDOVER):
        _add_terms(
            float(whole), log_normal_cdf((_HANDOVER - whole) / _HANDOVER_WIDTH), delta, psi, d, scratch
        )
    for place in range(int(math.log(max(length, 2 * _HANDOVER)) / _LOG_STEP) + 2):
        n = math.exp(place * _LOG_STEP)
        log_weight = math.log(n * _LOG_STEP) + log_normal_cdf((n - _HANDOVER) / _HANDOVER_WIDTH)
        _add_terms(n, log_weight, delta, psi, d, scratch)


@kernel
def _sum_series(delta: Vector, psi: float, d: int, scratch: Matrix) -> int:
    """Fill scratch rows with each series' log peak, relative sum and length. Returns the shared length."""
    peaks, sums, lengths = scratch[0], scratch[1], scratch[2, : delta.size]
    for i in range(delta.size):
        peaks[i], sums[i] = _mode(delta[i], psi, d)[1], 0.0
        lengths[i] = _last_useful_term(delta[i], psi, d)
    if psi < _SMOOTH and d <= _RESOLVED_COLUMNS:
        shared = int(min(lengths.max(), _RESOLVED / psi)) + 1
        _sum_smooth_series(delta, psi, d, shared, scratch)
    else:
        shared = _shared_length(lengths, _ROWS_PER_STRAGGLER * (8.0 + 4.0 * _LOG_TOLERANCE / psi))
        for n in range(1, shared + 1):
            _add_terms(float(n), 0.0, delta, psi, d, scratch)
    for i in range(delta.size):
        if lengths[i] > shared or not 0.5 < sums[i] < 1e100:  # or rounding error swamps huge exponents
            sums[i], lengths[i] = _walk_outward(delta[i], psi, d, math.inf)[0], math.inf
    return shared


@kernel
def log_series(delta: Vector, psi: float, d: int, out: Vector, scratch: Matrix) -> None:
    _sum_series(delta, psi, d, scratch)
    peaks, sums = scratch[0], scratch[1]
    for i in range(delta.size):
        out[i] = peaks[i] + log(sums[i])


@kernel
def log_density(
    mixing: Matrix, p: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    log_series(delta, decay_rate(q, p), d, out, scratch)
    constant = math.log(p) + 0.5 * (decay_rate(0.0, p) - d * LOG_2PI)
    for i in range(delta.size):
        out[i] += constant + skew[i]


@kernel
def _guess_latents(delta: Vector, psi: float, d: int, guesses: Vector, doubts: Vector) -> float:
    """Each row's likeliest n, and a bound on the chance of any other. Returns the sum of those bounds.

    Without the power of n, the terms fall at least geometrically on each side. That power at most multiplies a
    step down by 2**(d / 2).
    """
    for i in range(delta.size):
        n = np.floor(0.5 + math.sqrt(0.25 + delta[i] * (1.0 / psi)))
        share = 0.5 * delta[i] / (n * (n + 1.0) * max(n - 1.0, 1.0))
        up = share * max(n - 1.0, 1.0) - 0.5 * psi
        down = 0.5 * (psi + d * math.log(2.0)) - share * (n + 1.0) if n > 1.0 else -1e3
        doubt = exp_above(min(up, 0.0)) + exp_above(min(down, 0.0))
        guesses[i], doubts[i] = n, doubt if doubt < 0.5 else 1.0
    return total(doubts[: delta.size])


@kernel
def draw_latent(
    mixing: Matrix, p: float, d: int, q: float, delta: Vector, out: Vector, scratch: Matrix, stream: Stream
) -> None:
    """Invert each row's cumulative sum. Where few rows leave their n in doubt, only those are summed."""
    psi, doubts = decay_rate(q, p), scratch[0]
    if psi < _SHARP or _guess_latents(delta, psi, d, out, doubts) * _ROWS_PER_DOUBT > delta.size:
        _draw_from_sums(delta, psi, d, out, scratch, stream)
        return
    counter = reserve(stream, delta.size)
    for i in range(delta.size):
        level = uniform_at(counter, i)
        if level > 1.0 - doubts[i]:  # the walk begins at the guess
            whole = _walk_outward(delta[i], psi, d, math.inf)[0]
            out[i] = _walk_outward(delta[i], psi, d, level * whole)[1]


@kernel
def _draw_from_sums(delta: Vector, psi: float, d: int, out: Vector, scratch: Matrix, stream: Stream) -> None:
    shared = _sum_series(delta, psi, d, scratch)
    peaks, remaining, lengths = scratch[0], scratch[1], scratch[2]
    counter = reserve(stream, delta.size)
    for i in range(delta.size):
        remaining[i] *= uniform_at(counter, i)
        out[i] = 1.0
    for i in range(delta.size):
        if lengths[i] > shared:
            out[i], remaining[i] = _walk_outward(delta[i], psi, d, remaining[i])[1], -1.0
    for n in range(1, shared):
        constant, slope, unfinished = _log_term(float(n), 0.0, psi, d), -0.5 / n, 0
        for i in range(delta.size):
            remaining[i] -= exp(constant + slope * delta[i] - peaks[i])
            out[i] += 1.0 if remaining[i] > 0.0 else 0.0
            unfinished += remaining[i] > 0.0
        if unfinished == 0:
            break


@kernel
def log_series_each(delta: Vector, psi: Vector, d: Vector) -> Vector:
    """`log_series` with a psi and a d for each element; NaN where the series is undefined."""
    out, scratch, start = np.full(delta.size, np.nan), np.empty((3, 256)), 0
    while start < delta.size:
        stop = start + 1
        while stop < min(start + 256, delta.size) and psi[stop] == psi[start] and d[stop] == d[start]:
            stop += 1
        if psi[start] > 0.0:
            log_series(delta[start:stop], psi[start], int(d[start]), out[start:stop], scratch)
        start = stop
    return out
