"""The normal law: w = 1."""

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.maths.elementary import LOG_2PI
from mixzoo.custom_samplers.records import Matrix, Vector


@kernel
def log_density(
    mixing: Matrix, shape: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    for i in range(delta.size):
        out[i] = -0.5 * (d * LOG_2PI + delta[i])


NORMAL = Law(log_density)
