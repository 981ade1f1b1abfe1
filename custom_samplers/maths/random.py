"""Random numbers from a counter (SplitMix64: Steele, Lea and Flood 2014), so that loops vectorise.

A stream is one counter in an array. A loop reserves a range with `reserve`, and row i reads its own
place in that range.
"""

import math
from collections.abc import Callable

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import from_bits, log, sine
from mixzoo.custom_samplers.records import Matrix, Stream, Streams, Vector, int64

Counter = np.uint64
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE_BITS = np.uint64(0x3FF0000000000000)
UNIFORMS_PER_ATTEMPT = 3
MAX_ATTEMPTS = 500  # only a NaN argument gets this far; the driver reports it


def new_streams(seed: np.random.SeedSequence | np.random.Generator | int, count: int) -> Streams:
    """Independent streams, each on a cache line of its own."""
    streams = np.zeros((count, 16), np.uint64)
    streams[:, 0] = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
    return streams


@inlined
def advance(counter: Counter, places: int) -> Counter:
    return counter + np.uint64(places) * _INCREMENT


@inlined
def reserve(stream: Stream, places: int) -> Counter:
    counter = stream[0]
    stream[0] = advance(counter, places)
    return counter


@inlined
def uniform_at(counter: Counter, place: int) -> float:
    """Uniform on the open interval (0, 1)."""
    bits = advance(counter, place)
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    bits = bits ^ (bits >> np.uint64(31))
    return from_bits(np.int64((bits >> np.uint64(12)) | _ONE_BITS)) - (1.0 - 2.0**-53)


@inlined
def normal_at(counter: Counter, place: int) -> float:
    """Box-Muller, from two places."""
    radius = math.sqrt(-2.0 * log(uniform_at(counter, place)))
    return radius * sine(math.pi * (uniform_at(counter, place + 1) - 0.5))


@kernel
def uniform(stream: Stream) -> float:
    return uniform_at(reserve(stream, 1), 0)


@kernel
def normal(stream: Stream) -> float:
    return normal_at(reserve(stream, 2), 0)


@kernel
def fill_normal(stream: Stream, out: Vector) -> None:
    counter = reserve(stream, 2 * out.size)
    for i in range(out.size):
        out[i] = normal_at(counter, 2 * i)


@kernel
def normals(stream: Stream, size: int) -> Vector:
    out = np.empty(size)
    fill_normal(stream, out)
    return out


Attempt = Callable[[float, float, float, Counter], float]


def rejection_samplers(attempt: Attempt) -> tuple[Callable[..., float], Callable[..., None]]:
    """Single and blockwise samplers from `attempt(a, x, b, counter)`, which is negative when it rejects.

    The blockwise one tries every row in a vector loop, then packs the rejected rows and tries again.
    """

    @kernel
    def draw_one(stream: Stream, a: float, x: float, b: float) -> float:
        for _ in range(MAX_ATTEMPTS):
            value = attempt(a, x, b, reserve(stream, UNIFORMS_PER_ATTEMPT))
            if value >= 0.0:
                return value
        return math.nan

    @kernel
    def draw_block(stream: Stream, a: float, x: Vector, b: float, out: Vector, scratch: Matrix) -> None:
        """Draw out[i] given x[i]. Overwrites `x` and two rows of `scratch`."""
        values, rows = scratch[0], scratch[1].view(np.int64)
        pending = x.size
        for i in range(pending):
            rows[i] = i
        for _ in range(MAX_ATTEMPTS):
            counter = reserve(stream, UNIFORMS_PER_ATTEMPT * pending)
            for i in range(pending):
                values[i] = attempt(a, x[i], b, advance(counter, UNIFORMS_PER_ATTEMPT * i))
            rejected = np.uint64(0)
            for i in range(pending):
                row = rows[i]
                out[np.uint64(row)], rows[rejected], x[rejected] = values[i], row, x[i]
                rejected += np.uint64(not values[i] >= 0.0)
            pending = int64(rejected)
            if pending == 0:
                return

    return draw_one, draw_block


@inlined
def _attempt_gamma(shape: float, rate: float, _: float, counter: Counter) -> float:
    """Marsaglia and Tsang 2000, for shape > 1/3."""
    level = shape - 1.0 / 3.0
    z = normal_at(counter, 0)
    root = 1.0 + z * (1.0 / math.sqrt(9.0 * level))
    cube = root * root * root
    bound = 0.5 * z * z + level * (1.0 - cube + log(abs(cube)))
    value = level * cube / rate
    return value if (root > 0.0) & (log(uniform_at(counter, 2)) < bound) else -1.0


_gamma_one = rejection_samplers(_attempt_gamma)[0]


@kernel
def gamma(stream: Stream, shape: float) -> float:
    """Gamma(shape, rate 1), kept above 0."""
    if shape >= 1.0:
        return _gamma_one(stream, shape, 1.0, 0.0)
    return max(_gamma_one(stream, shape + 1.0, 1.0, 0.0) * uniform(stream) ** (1.0 / shape), 1e-300)


@kernel
def fill_gamma(stream: Stream, shape: float, rates: Vector, out: Vector) -> None:
    """out[i] ~ Gamma(shape, rates[i]).

    With root = 1 + t, an attempt's bound is at least -0.75 level t**4 / min(root, 1), which settles nearly all.
    """
    if not shape >= 1.0:
        for i in range(rates.size):
            out[i] = gamma(stream, shape) / rates[i]
        return
    counter, level = reserve(stream, UNIFORMS_PER_ATTEMPT * rates.size), shape - 1.0 / 3.0
    for i in range(rates.size):
        out[i] = normal_at(counter, UNIFORMS_PER_ATTEMPT * i) * (1.0 / math.sqrt(9.0 * level))
    for i in range(rates.size):
        t, room = out[i], 1.0 - uniform_at(counter, UNIFORMS_PER_ATTEMPT * i + 2)
        sure = room * (1.0 + t if t < 0.0 else 1.0) > 0.75 * level * t**4
        out[i] = level * (1.0 + t) ** 3 / rates[i] if sure else -1.0
    for i in range(rates.size):
        if out[i] < 0.0:
            value = _attempt_gamma(shape, rates[i], 0.0, advance(counter, UNIFORMS_PER_ATTEMPT * i))
            out[i] = value if value >= 0.0 else _gamma_one(stream, shape, rates[i], 0.0)


@kernel
def beta(stream: Stream, a: float, b: float) -> float:
    first = gamma(stream, a)
    return first / (first + gamma(stream, b))


@kernel
def bartlett(stream: Stream, dof: float, d: int) -> Matrix:
    """The lower factor of a Wishart(dof, I) draw."""
    lower = np.zeros((d, d))
    for row in range(d):
        fill_normal(stream, lower[row, :row])
        lower[row, row] = math.sqrt(2.0 * gamma(stream, 0.5 * (dof - row)))
    return lower


@kernel
def axial_angle(stream: Stream, concentration: float) -> float:
    """An angle with density exp(-concentration * sin²): half a von Mises angle.

    Rejection from an angular central Gaussian (Kent, Ganeiber and Mardia 2018), which stays accurate
    at any concentration.
    """
    for _ in range(MAX_ATTEMPTS):
        angle = math.atan(normal(stream) / (normal(stream) * math.sqrt(1.0 + 2.0 * concentration)))
        energy = concentration * math.sin(angle) ** 2
        if uniform(stream) < math.exp(0.5 - energy) * (0.5 + energy):
            return angle
    return math.nan
