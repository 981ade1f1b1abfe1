"""The zoo. A family is one module here, and one line in `FAMILIES`.

Each opens with its model, and a table of its paper's symbols. There, priors are on standardised columns,
delta = (x - location)' inv(Sigma) (x - location), q = drift' inv(Sigma) drift, a GIG is (order, chi, psi), and
functions are in `custom_samplers`. Those serve every family, so they know parameters by role: `location`, `drift`,
`shape`, and `w` for the latent.
"""

import numpy as np

from mixzoo.models.families import box_cox_t, gaussian, gsn, laplace, mspe, nig, sal, student
from mixzoo.models.family import Family, PublicDistribution

FAMILIES = {
    module.FAMILY.name: module.FAMILY
    for module in (gaussian, student, laplace, gsn, sal, mspe, box_cox_t, nig)
}
DISTRIBUTIONS = {each.__name__: each for each in PublicDistribution.__subclasses__()}


def find_family(name: object) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"Unknown family {name!r}. Choose one of: {', '.join(FAMILIES)}.")
    return FAMILIES[name]


def rivals_of_t(values: np.ndarray) -> tuple[str, ...]:
    """What `cluster` tries beside t: for groups that are skewed by their scale, and for groups that lean.

    A Box-Cox density has a pole at 0, which would win it any column that passes through 0.
    """
    return ("nig",) if (values < 0).any() else ("tbc", "nig")


def gatherer_of_t(few_components: bool) -> str:
    """The family most likely to explain several t components as one group.

    A sharp peak takes a narrow component inside a wide one, and a row of modes takes one for each.
    """
    return "sal" if few_components else "gsn"
