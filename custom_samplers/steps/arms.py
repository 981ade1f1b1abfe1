"""ARMS as a step for any continuous variables of any PyMC model."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm

from mixzoo.custom_samplers.maths.arms import arms_sampler
from mixzoo.custom_samplers.maths.random import new_streams
from mixzoo.custom_samplers.steps.base import KernelStep, Point, Result
from mixzoo.custom_samplers.steps.latent import LatentDraw

_ABSCISSAE = np.array([-4.0, -2.0, -0.7, 0.0, 0.7, 2.0, 4.0])  # in standard deviations
_REACH = 30.0


def _call(x: float, log_density: Callable[[float], float]) -> float:
    return log_density(x)


_update = arms_sampler(_call)


class ARMS(KernelStep):
    """Adaptive rejection Metropolis sampling (Gilks, Best and Tan 1995), one element at a time.

    The conditional need not be log-concave. It works on PyMC's unconstrained scale, so bounds need no
    care. Tuning learns where to put each element's first abscissae. The envelope spans 30 standard
    deviations, and a random-walk step after each update reaches anything beyond.

    On a mixzoo model's `tau2` or `W` it knows the conditional, places the abscissae by it, and runs compiled.

    Parameters
    ----------
    vars : list, optional
        The variables to sample; by default all continuous ones.
    compile_kwargs : dict, optional
        For PyTensor.
    **kwargs
        `model` and `rng`, as for any PyMC step.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 3, 1)
    ...     idata = pm.sample(20, tune=20, chains=1, step=mixzoo.custom_samplers.ARMS([rate]), quiet=True)
    >>> idata.posterior["rate"].shape
    (1, 20)
    """

    name = "arms"

    def __init__(self, vars: Sequence[Any] | None = None, compile_kwargs: Any = None, **kwargs: Any) -> None:
        model = pm.modelcontext(kwargs.get("model"))
        super().__init__(model.continuous_value_vars if vars is None else vars, **kwargs)
        if not all(var.dtype.startswith("float") for var in self.vars):
            raise ValueError("ARMS samples continuous variables only; leave discrete ones to another step.")
        draws = {var.name: LatentDraw.of(model, var, True, compile_kwargs) for var in self.vars}
        self.latent = next(filter(None, draws.values()), None)
        self._others = [name for name, draw in draws.items() if draw is None]
        if self._others:
            self._logp = model.compile_logp(**(compile_kwargs or {}))
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tune, self._count = True, 0
        self._moments: dict[tuple[str, int], tuple[float, float]] = {}

    def _update_element(self, point: Point, name: str, element: int) -> None:
        cells = point[name].reshape(-1)

        def log_density(x: float) -> float:
            cells[element] = x
            value = float(self._logp(point))
            return -math.inf if math.isnan(value) else value

        x = float(cells[element])
        mean, variance = self._moments.setdefault((name, element), (x, 1.0))
        spread = math.sqrt(variance)
        lower, upper = mean - _REACH * spread, mean + _REACH * spread
        if lower < x < upper:
            x = _update(new_streams(self.rng, 1)[0], x, mean + spread * _ABSCISSAE, lower, upper, log_density)
        proposal = x + spread * self.rng.standard_cauchy()
        cells[element] = x = (
            proposal if -self.rng.exponential() < log_density(proposal) - log_density(x) else x
        )
        if self.tune:
            gain = (self._count + 2) ** -0.6
            self._moments[name, element] = (
                mean + gain * (x - mean),
                variance + gain * ((x - mean) ** 2 - variance),
            )

    def step(self, point: Point) -> Result:
        if self.latent:
            point = self.latent(point, self.rng)
        point = {**point, **{name: np.array(point[name]) for name in self._others}}
        for name in self._others:
            for element in range(point[name].size):
                self._update_element(point, name, element)
        self._count += 1
        return point, [{}]
