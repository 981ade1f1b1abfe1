"""x | z ~ N(mu, Sigma).

symbol   default prior           conditional      drawn by
z        Categorical(weights)    categorical      moves.allocate.draw_allocations
Sigma    pooled InverseWishart   inverse Wishart  moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal           moves.regression.draw_coefficients
weights  flat Dirichlet          Dirichlet        moves.allocate.draw_weights
"""

from typing import Any

import numpy as np
from scipy import special

from mixzoo.custom_samplers.laws.normal import NORMAL
from mixzoo.models.distributions.densities import normal_log_density
from mixzoo.models.family import Family
from mixzoo.models.priors.prior import Prior


def vague_priors(dof: float, strength: float, d: int) -> dict[str, Any]:
    """The papers' form: Sigma ~ InverseWishart(dof, I) and mu ~ N(0, Sigma / strength), in the data's units."""
    return {
        "mu": Prior("ConjugateNormal", {"mean": 0.0, "strength": strength}, given=True),
        "Sigma": Prior("InverseWishart", {"nu": dof, "scale": np.eye(d)}, given=True),
    }


FAMILY = Family(
    name="gaussian",
    title="Gaussian",
    law=lambda d, options: NORMAL,
    log_density=lambda geometry, shape: normal_log_density(geometry),
    radial_quantile=lambda level, d, shape: special.chdtri(d, 1 - level),
    paper_priors=lambda d: vague_priors(d + 1, 1e-3, d),
)
