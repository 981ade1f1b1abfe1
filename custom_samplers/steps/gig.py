"""A Gibbs step for any variable whose conditional is a generalised inverse Gaussian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.custom_samplers.maths.gig_arrays import draw_gig
from mixzoo.custom_samplers.steps.base import KernelStep, Point, Result, compile_on_point
from mixzoo.custom_samplers.steps.latent import LatentDraw


class GIGGibbs(KernelStep):
    """Draw one positive variable exactly from GIG(order, chi, psi).

    That must be its full conditional: density proportional to w**(order - 1) exp(-(chi / w + psi w) / 2).
    On a mixzoo model's `W` or `tau2`, leave all three out: the step knows the conditional, and runs compiled.

    Parameters
    ----------
    vars : list
        The one variable.
    order, chi, psi : float or tensor, optional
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

    >>> with mixzoo.sal_mixture([0.1, 0.4, 0.2, 9.3, 9.1, 9.7], k=2) as model:
    ...     step = mixzoo.custom_samplers.GIGGibbs([model["W"]])
    ...     idata = pm.sample(10, tune=10, chains=1, step=step, random_seed=1, quiet=True)
    >>> idata.posterior["W"].shape
    (1, 10, 6)
    """

    name = "gig_gibbs"

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        order: Any = None,
        chi: Any = None,
        psi: Any = None,
        compile_kwargs: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(vars, **kwargs)
        model = pm.modelcontext(kwargs.get("model"))
        rv, given = (
            model.values_to_rvs[self.vars[0]],
            [each for each in (order, chi, psi) if each is not None],
        )
        transform = model.rvs_to_transforms[rv]
        if len(self.vars) != 1 or getattr(transform, "name", "log") != "log":
            raise ValueError("GIGGibbs takes one positive variable, with a log transform or none.")
        if not rv.dtype.startswith("float"):
            raise ValueError(
                f"{rv.name!r} is a whole number, so its conditional is no GIG. On a mixzoo model, "
                f"MixtureGibbs([model[{rv.name!r}]]) draws it exactly."
            )
        self._logged = transform is not None
        self.latent = None if given else LatentDraw.of(model, self.vars[0], False, compile_kwargs)
        if len(given) == 3:
            self._parameters = compile_on_point(
                model, list(map(pt.as_tensor_variable, given)), compile_kwargs
            )
        elif self.latent is None:
            raise TypeError(
                f"GIGGibbs needs all of order, chi and psi for {rv.name!r}. It knows the conditional, and takes "
                "none of them, only for the latent of a mixzoo model, where no term of your own reads it."
            )

    def step(self, point: Point) -> Result:
        if self.latent:
            return self.latent(point, self.rng), [{}]
        name, (order, chi, psi) = self.vars[0].name, self._parameters(point)
        draw = draw_gig(self.rng, order, np.broadcast_to(chi, point[name].shape), psi)
        return {**point, name: np.asarray(np.log(draw) if self._logged else draw)}, [{}]
