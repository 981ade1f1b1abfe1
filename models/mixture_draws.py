"""Drawing rows from a whole mixture with numpy."""

import numpy as np

from mixzoo.models.family import Component
from mixzoo.models.simulation import draw_rows
from mixzoo.models.spec import Spec


def draw_mixture_rows(
    spec: Spec,
    rng: np.random.Generator,
    components: Component,
    z: np.ndarray,
    w: np.ndarray | None = None,
    shift: np.ndarray | None = None,
) -> np.ndarray:
    """(rows, d) from the given components; z = k is noise. `shift` is as in `Scope.shifts`."""
    x = np.empty((z.size, spec.d))
    for j in np.unique(z):
        rows = z == j
        size = (int(rows.sum()),)
        if j == spec.k:
            x[rows] = rng.uniform(spec.frame.low, spec.frame.high, (*size, spec.d))
        else:
            component = Component(*(None if part is None else part[j] for part in components))
            if shift is not None:
                own = np.broadcast_to(shift, (z.size, spec.k, spec.d))[rows, j]
                component = component._replace(location=component.location + own)
            x[rows] = draw_rows(spec.family, rng, component, size, None if w is None else w[rows])
    return x
