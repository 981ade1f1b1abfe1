"""The zoo. A family is one module here, and one line in `FAMILIES`."""

from mixzoo.models.families import box_cox_t, gaussian, gsn, laplace, mspe, nig, sal, student
from mixzoo.models.family import Family

FAMILIES = {
    module.FAMILY.name: module.FAMILY
    for module in (gaussian, student, laplace, gsn, sal, mspe, box_cox_t, nig)
}


def find_family(name: object) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"Unknown family {name!r}. Choose one of: {', '.join(FAMILIES)}.")
    return FAMILIES[name]


#: What `cluster` tries beside t: for groups that are skewed by their scale, and for groups that lean.
RIVALS_OF_T = ("tbc", "nig")
