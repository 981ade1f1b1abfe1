"""The latent of a mixzoo model, drawn from its conditional by the compiled kernels."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mixzoo.custom_samplers.laws import hyperbolic
from mixzoo.custom_samplers.steps.base import Point
from mixzoo.custom_samplers.steps.bridge import Transforms, bind
from mixzoo.custom_samplers.steps.declared import declared_vars
from mixzoo.custom_samplers.steps.split import SplitSampler


class LatentDraw:
    """By ARMS or exactly, whatever the model's own `latent_step`."""

    def __init__(self, model: Any, var: Any, by_arms: bool, compile_kwargs: Any) -> None:
        self._binding = bind(model, [var])
        self._transforms = Transforms(model, self._binding, compile_kwargs, self._binding.owned)
        problem = self._binding.problem()
        self._by_arms = by_arms
        #: Whether the model's sweep draws the latent in this same way.
        self.is_usual = by_arms == (problem.law.draw_latent is hyperbolic.draw_latent_by_arms)
        self._sampler: SplitSampler | None = None

    @classmethod
    def of(cls, model: Any, var: Any, by_arms: bool, compile_kwargs: Any) -> Self | None:
        """None unless the value variable is such a latent, and no term of the user's own reads it."""
        binding = bind(model, [var]) if var in declared_vars(model) else None
        known = binding and f"{binding.prefix}{binding.latent}" == model.values_to_rvs[var].name
        return cls(model, var, by_arms, compile_kwargs) if known else None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sampler": None}  # it holds addresses in this process

    def restart(self) -> None:
        """For a new chain, with its own random numbers."""
        self._sampler = None

    def _new_sampler(self, rng: np.random.Generator) -> SplitSampler:
        problem = self._binding.problem()
        if not self.is_usual:
            draw = hyperbolic.draw_latent_by_arms if self._by_arms else hyperbolic.draw_latent
            problem = replace(problem, law=replace(problem.law, draw_latent=draw))
        return SplitSampler(problem, rng)

    def __call__(self, point: Point, rng: np.random.Generator) -> Point:
        self._sampler = sampler = self._sampler or self._new_sampler(rng)
        values = self._transforms.values(point)
        self._binding.load(sampler, values)
        sampler.draw_latent()
        drawn = {str(self._binding.latent): self._binding.read_latent(sampler, rng)}
        return self._transforms.updated(point, values | drawn, drawn)
