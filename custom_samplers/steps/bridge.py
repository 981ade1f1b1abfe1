"""Between PyMC's points and the kernels' chains."""

from collections.abc import Collection, Sequence
from typing import Any, Protocol

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace

from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.steps.base import Point, compile_on_point
from mixzoo.custom_samplers.steps.declared import by_mixture


class Binding(Protocol):
    """How a declared model maps onto the kernels. Values are by name, untransformed."""

    prefix: str  # that the model puts before these names
    owned: frozenset[str]  # the variables that the sweep answers for
    names: Sequence[str]  # those that it reads
    latent: str | None  # the family's, if its conditional is the one that the kernels know

    def problem(self) -> Problem: ...
    def follow(self, sampler: Sampler, point: Point) -> None: ...
    def load(self, sampler: Sampler, values: Point) -> None: ...
    def read_latent(self, sampler: Sampler, rng: np.random.Generator) -> np.ndarray: ...
    def read(self, sampler: Sampler, rng: np.random.Generator) -> Point: ...
    def start(self, values: Point, rng: np.random.Generator, starts: int) -> Point: ...


def bind(model: Any, vars: Sequence[Any]) -> Binding:
    groups = by_mixture(model, vars)
    if [len(group) for group in groups.values()] != [len(vars)]:
        raise ValueError("MixtureGibbs samples only the variables of a mixzoo model; leave the rest to PyMC.")
    return next(iter(groups)).bind(model, {model.values_to_rvs[var].name for var in vars})


def _compile_forward(model: Any, names: Sequence[str], written: Sequence[str], compile_kwargs: Any) -> Any:
    """From the named variables' values to the written ones' entries in a point."""
    inputs, outputs = {model[name]: model[name].type(name=name) for name in names}, []
    for rv in map(model.__getitem__, written):
        transform, value = model.rvs_to_transforms[rv], inputs[rv]
        outputs.append(value.copy() if transform is None else transform.forward(value, *rv.owner.inputs))
    outputs = graph_replace(outputs, inputs, strict=False)
    return pm.pytensorf.compile(list(inputs.values()), outputs, on_unused_input="ignore", **compile_kwargs)


class Transforms:
    """Between a point, which is on PyMC's unconstrained scales, and the values of the named variables."""

    def __init__(
        self, model: Any, binding: Binding, compile_kwargs: Any, written: Collection[str] | None = None
    ) -> None:
        # Compiling these few transforms would take longer than a whole run of them uncompiled.
        compile_kwargs = {**(compile_kwargs or {}), "mode": "FAST_COMPILE"}
        variables = {name: model[binding.prefix + name] for name in binding.names}
        #: Each free variable's key in a point.
        self.keys = {
            name: model.rvs_to_values[rv].name for name, rv in variables.items() if rv in model.free_RVs
        }
        self._names, self._written = binding.names, list(self.keys if written is None else written)
        self._backward = compile_on_point(model, list(variables.values()), compile_kwargs)
        free, own = ([variables[name].name for name in names] for names in (self.keys, self._written))
        self._forward = _compile_forward(model, free, own, compile_kwargs)

    def values(self, point: Point) -> Point:
        return dict(zip(self._names, self._backward(point), strict=True))

    def updated(self, point: Point, values: Point, names: Collection[str]) -> Point:
        """The point, with these of the values in it."""
        entries = zip(self._written, self._forward(*(values[name] for name in self.keys)), strict=True)
        return {**point, **{self.keys[name]: entry for name, entry in entries if name in names}}
