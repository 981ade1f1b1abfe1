"""The geometric skew normal's Gibbs move."""

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import beta
from mixzoo.custom_samplers.moves.shape import keep_within_limits, latent_sums
from mixzoo.custom_samplers.state import Chain


@kernel
def draw_geometric_rate(chain: Chain, first: int) -> None:
    """p | w ~ Beta(a + n, b + sum(w) - n), for w ~ Geometric(p) and the prior Beta(a, b)."""
    count, latent_total = latent_sums(chain, first)
    prior = chain.design.shape.coefficients[first]
    p = beta(chain.streams[first], prior[0] + 1.0 + count, prior[1] + 1.0 + latent_total - count)
    keep_within_limits(chain, first, p)
