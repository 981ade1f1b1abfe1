"""The zoo. A family is one module here, and one line in `FAMILIES`.

Each opens with its model, and a table of its paper's symbols. There, priors are on standardised columns,
delta = (x - location)' inv(Sigma) (x - location), q = drift' inv(Sigma) drift, a GIG is (order, chi, psi), and
functions are in `custom_samplers`. Those serve every family, so they know parameters by role: `location`, `drift`,
`shape`, and `w` for the latent.
"""

import numpy as np

from mixzoo.models.families import box_cox_t, gaussian, gsn, laplace, mspe, nig, sal, skew_t, student
from mixzoo.models.family import Family, PublicDistribution

FAMILIES = {
    module.FAMILY.name: module.FAMILY
    for module in (gaussian, student, laplace, gsn, sal, mspe, box_cox_t, nig, skew_t)
}
DISTRIBUTIONS = {each.__name__: each for each in PublicDistribution.__subclasses__()}


def find_family(name: object) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"Unknown family {name!r}. Choose one of: {', '.join(FAMILIES)}.")
    return FAMILIES[name]


def rivals_of_t(values: np.ndarray) -> tuple[str, ...]:
    """What `cluster` tries beside t: for groups that are skewed by their scale, that lean, and that are flat.

    A Box-Cox density has a pole at 0, which would win it any column that passes through 0.
    """
    return ("nig", "mspe") if (values < 0).any() else ("tbc", "nig", "mspe")
