"""A latent whose prior is a generalised inverse Gaussian, stated as its paper states it."""

from collections.abc import Callable
from typing import NamedTuple


class GIGParameters(NamedTuple):
    """Of the density proportional to w**(order - 1) exp(-(chi / w + psi w) / 2).

    Gamma(a, rate b) has order a, chi 0 and psi 2 b. InverseGamma(a, b) has order -a, chi 2 b and psi 0.
    """

    order: float
    chi: float
    psi: float


def gig_mixing(prior: Callable[[float], GIGParameters]) -> tuple[GIGParameters, GIGParameters]:
    """`Law.mixing`, from the latent's prior as a function of the family's shape. That must be linear."""
    base = prior(0.0)
    return base, GIGParameters(*(at_one - at_zero for at_one, at_zero in zip(prior(1.0), base, strict=True)))
