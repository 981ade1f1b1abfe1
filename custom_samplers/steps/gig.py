"""A Gibbs step for any variable whose conditional is a generalised inverse Gaussian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.custom_samplers.maths.gig_arrays import draw_gig
from mixzoo.custom_samplers.steps.base import KernelStep, Point, Result, compile_on_point


class GIGGibbs(KernelStep):
    """Draw one positive variable exactly from GIG(order, chi, psi).

    That must be its full conditional: density proportional to w**(order - 1) exp(-(chi / w + psi w) / 2).

    Parameters
    ----------
    vars : list
        The one variable.
    order, chi, psi : float or tensor
        Numbers, or expressions of the model's other variables.
    compile_kwargs : dict, optional
        For PyTensor.
    **kwargs
        `model` and `rng`, as for any PyMC step.

    Examples
    --------
    >>> with pm.Model():
    ...     w = pm.Exponential("w", 1)
    ...     y = pm.Normal("y", 0, w**0.5, observed=3.0)
    ...     step = mixzoo.custom_samplers.GIGGibbs([w], order=0.5, chi=9.0, psi=2.0)
    ...     idata = pm.sample(20, tune=0, chains=1, step=step, quiet=True)
    >>> idata.posterior["w"].shape
    (1, 20)
    """

    name = "gig_gibbs"

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        order: Any,
        chi: Any,
        psi: Any,
        compile_kwargs: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(vars, **kwargs)
        model = pm.modelcontext(kwargs.get("model"))
        transform = model.rvs_to_transforms[model.values_to_rvs[self.vars[0]]]
        if len(self.vars) != 1 or getattr(transform, "name", "log") != "log":
            raise ValueError("GIGGibbs takes one positive variable, with a log transform or none.")
        self._logged = transform is not None
        self._parameters = compile_on_point(
            model, list(map(pt.as_tensor_variable, (order, chi, psi))), compile_kwargs
        )

    def step(self, point: Point) -> Result:
        name, (order, chi, psi) = self.vars[0].name, self._parameters(point)
        draw = draw_gig(self.rng, order, np.broadcast_to(chi, point[name].shape), psi)
        return {**point, name: np.asarray(np.log(draw) if self._logged else draw)}, [{}]
