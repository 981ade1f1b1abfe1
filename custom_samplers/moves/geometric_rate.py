"""The geometric skew normal's Gibbs move."""

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import beta
from mixzoo.custom_samplers.moves.shape import keep_within_limits, latent_sums
from mixzoo.custom_samplers.state import Chain


@kernel
def draw_geometric_rate(chain: Chain, first: int) -> None:
    """p | n ~ Beta(a + rows, b + sum(n) - rows), for n ~ Geometric(p) and the prior Beta(a, b)."""
    rows, sum_of_n = latent_sums(chain, first)
    powers = chain.design.shape.coefficients[first]  # of p and 1 - p in the prior; p is the family's shape
    a, b = powers[0] + 1.0, powers[1] + 1.0
    keep_within_limits(chain, first, beta(chain.streams[first], a + rows, b + sum_of_n - rows))
