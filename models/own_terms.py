"""Compile a user's custom priors and potentials, so that the kernels can sample under them."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace

from mixzoo.custom_samplers.moves.guarded import DENSITY
from mixzoo.custom_samplers.parts.own_terms import OwnTerms
from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten
from mixzoo.custom_samplers.search.resizing import inherit
from mixzoo.models.conversion import write_values
from mixzoo.models.edits import Edits, free_parents, initialised, without_transforms
from mixzoo.models.family import Tensor
from mixzoo.models.lowering import exchangeable_groups, lower, lower_without_rows
from mixzoo.models.spec import Spec
from mixzoo.models.warning_filters import ignoring

_FLAT, _UNITS = pt.vector("flat"), pt.matrix("units")
_REMEMBERED, _EXCLUDED = 32, 1000.0
_compiled: list[
    tuple[Tensor, Any]
] = []  # the units are an input, so other data of the same shape reuses these


def quantities_behind(spec: Spec, variables: set[str]) -> frozenset[str] | None:
    """What the moves call them. None if one can be read only by PyMC's own steps."""
    owners = {name: part for part in spec.parts for name in part.dims()}
    found = [owners[name].own_quantities(name) if name in owners else None for name in variables]
    return None if None in found else frozenset(quantity for each in found for quantity in each or ())


def custom_variables(spec: Spec) -> set[str]:
    return {spec.variable(name) for name, prior in spec.priors.items() if prior.is_custom}


def beneath_terms(spec: Spec, read: frozenset[str]) -> Spec:
    """The model that the kernels sample, before the terms correct it."""
    spec = replace(spec, compact=spec.compact and "sigma" not in read)
    custom = {name for name, prior in spec.priors.items() if prior.is_custom}
    return spec.with_priors(
        {name: part.stand_in(name) for part in spec.parts for name in custom & part.quantities().keys()}
    )


def _compile(density: Tensor) -> Any:
    for known, function in _compiled:
        if equal_computations([known], [density]):
            return function
    with ignoring():  # of operations that fall back on Python
        inner = pm.pytensorf.compile(
            [_FLAT, _UNITS], density[None], mode="NUMBA", on_unused_input="ignore"
        ).vm.jit_fn

        @numba.njit
        def function(flat: np.ndarray, units: np.ndarray, out: np.ndarray) -> None:
            out[0] = inner(flat, units)[0][0]

        DENSITY.address(function)
    _compiled[:] = [*_compiled[1 - _REMEMBERED :], (density, function)]
    return function


def _density(model: Any, edits: Edits, spec: Spec, variables: set[str]) -> Tensor:
    """Of the flat parameters: the terms, less the stand-ins that they replace."""
    design = lower_without_rows(spec).design
    places = unflatten(design, np.arange(parameter_count(design)))
    views = {
        name: _FLAT[at.min() : at.max() + 1].reshape(at.shape) if at.size else pt.zeros(at.shape)
        for name, at in places.items()
    }
    units = tuple(pt.specify_shape(_UNITS[row], spec.d) for row in range(2))
    parts = [part for part in spec.parts if not variables.isdisjoint(part.dims())]
    values = {name: value for part in parts for name, value in part.symbolic(views, units).items()}
    plain = without_transforms(model)
    swaps = {
        var: pt.specify_shape(values[var.name], spec.shape_of(var.name))
        for var in plain.value_vars
        if var.name in variables
    }
    density = graph_replace(plain.logp([plain[name] for name in edits.terms]), swaps, strict=False)
    for part in parts:
        for name in part.quantities():
            if name in edits.spec.priors and edits.spec.priors[name].is_custom:
                density = density - part.stand_in_log_density(name, values[spec.variable(name)])
    return density


@dataclass(frozen=True)
class CompiledTerms:
    spec: Spec  # beneath the terms
    part: OwnTerms
    fallback: dict[str, np.ndarray]  # PyMC's own starting value of each variable that they read

    @property
    def problem(self) -> Problem:
        return self.part.added_to(lower(self.spec))

    def _log_density(self, flat: np.ndarray) -> float:
        out = np.zeros(1)
        self.part.density(np.ascontiguousarray(flat), self.part.units, out)
        return float(np.nan_to_num(out[0], nan=-np.inf, neginf=-np.inf))

    def suit(self, draws: np.ndarray) -> np.ndarray:
        """Pilots ignore the terms: number their components as those prefer, and keep to their support."""
        spec, design, groups = self.spec, lower_without_rows(self.spec).design, exchangeable_groups(self.spec)
        order = np.arange(spec.k)
        for a, b in [pair for pair in combinations(order, 2) if groups[pair[0]] == groups[pair[1]]] * 2:
            swapped = order.copy()
            swapped[[a, b]] = order[[b, a]]
            order = max(
                order, swapped, key=lambda each: self._log_density(inherit(design, draws[-1], design, each))
            )
        return np.array(
            [self._within_support(inherit(design, flat, design, order), design) for flat in draws]
        )

    def _within_support(self, flat: np.ndarray, design: Any) -> np.ndarray:
        choices = [flat]
        for values in [*({name: value} for name, value in self.fallback.items()), self.fallback]:
            choices.append(flat.copy())
            write_values(self.spec, design, values, choices[-1])
        densities = np.array([self._log_density(choice) for choice in choices])
        if densities.max() == -np.inf:
            raise ValueError(
                "The custom priors or potentials rule out every start that was found. Give the variables that "
                "they read an initial value, with model.set_initval."
            )
        return choices[int(np.argmax(densities > densities.max() - _EXCLUDED * flat.size))]


def compilable_variables(model: Any, edits: Edits) -> set[str] | None:
    """Those that the terms read. None if the model has any other edit, or only PyMC can sample one of them."""
    spec, graph = edits.spec, edits.graph
    added = set(edits.terms) - custom_variables(spec)
    variables = custom_variables(spec) | free_parents(graph, added)
    has_more = any(role == "free" and name not in edits.naming.own for name, (role, _) in graph.items())
    other_edits = edits.replaced or initialised(model) or has_more or edits.naming.prefix
    on_nuts = spec.marginalize and edits.description
    return variables if quantities_behind(spec, variables) and not (other_edits or on_nuts) else None


def compile_terms(model: Any, edits: Edits) -> CompiledTerms | None:
    spec, variables = edits.spec, compilable_variables(model, edits) or set()
    if not (read := quantities_behind(spec, variables)):
        return None
    beneath = beneath_terms(spec, read)
    density = _compile(_density(model, edits, beneath, variables))
    starts = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
    )
    fallback = {
        rv.name: start.eval(mode="FAST_COMPILE")
        for rv, start in zip(model.free_RVs, starts, strict=True)
        if rv.name in variables
    }
    return CompiledTerms(beneath, OwnTerms(density, np.array(spec.frame.given_units), read), fallback)
