"""Ties a declared PyMC model to its specification, and that to the compiled step."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.steps.declared import find_declaration
from mixzoo.models.conversion import to_values, write_values
from mixzoo.models.counts import refuse_fractions
from mixzoo.models.edits import (
    Edits,
    Signature,
    close_held,
    find_edits,
    own_terms_density,
    signatures,
    swap_components,
)
from mixzoo.models.lowering import compiled_stand_in, exchangeable_groups, lower
from mixzoo.models.on_demand import pm
from mixzoo.models.parts.recording import TRUE_VALUES
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec

Values = dict[str, np.ndarray]

_EXCLUDED = 1000.0  # a fall in log-density, per entry


@dataclass(frozen=True, eq=False)
class Declaration:
    """Kept in the tag of each declared variable, which survives pm.do and copying."""

    spec: Spec
    graph: dict[str, Signature]

    @classmethod
    def attach(cls, spec: Spec, model: Any) -> None:
        declaration = cls(spec, signatures(model))
        for rv in model.basic_RVs:
            rv.tag.mixzoo = declaration

    @property
    def has_latents(self) -> bool:
        return not self.spec.marginalize

    def bind(self, model: Any, names: Collection[str]) -> "ModelBinding":
        return ModelBinding(model, find_edits(self.spec, self.graph, model), names)


def inspect_model(model: Any) -> Edits:
    """The specification behind a model, and what the user has changed since."""
    if declaration := find_declaration(model):
        return find_edits(declaration.spec, declaration.graph, model)
    raise TypeError(
        f"Expected a model from a mixzoo factory, such as mixzoo.t_mixture(data, k=3); got {type(model).__name__}."
    )


def latent_values(spec: Spec, sampler: Sampler, rng: np.random.Generator) -> Values:
    """Those of `spec.latents`. The kernels skip a noise row's latent, which follows its prior."""
    z, w = sampler.latents()
    values = {"z": z.astype(np.int64)}
    if spec.latent:
        idle = np.full(np.count_nonzero(z == spec.k), spec.family.shape.start if spec.family.shape else 0.0)
        draws = spec.latent.draw(rng, idle, spec.d)
        w[z == spec.k] = draws
        values[spec.latent.name] = w.astype(draws.dtype)
    if intervals := spec.parts.recording.own[1]:
        values[TRUE_VALUES] = intervals.inside(spec.frame.centre + spec.frame.scale * sampler.cells())[
            intervals.mask
        ]
    return values


class ModelBinding:
    """See `custom_samplers.steps.bridge.Binding`."""

    def __init__(self, model: Any, edits: Edits, offered: Collection[str]) -> None:
        self.model, self.edits, self.spec = model, edits, edits.spec
        free = {rv.name for rv in model.free_RVs}
        refuse_fractions(self.spec.counts)
        latent = self.spec.latent
        self.latent = latent.name if latent and latent.name in free - edits.held else None
        # Whichever step has the latent, the sweep may integrate it out, and so keeps z and the shape.
        self.held = close_held(self.spec, edits.held | (free - {*offered, self.latent}))
        self.owned = frozenset(() if self.spec.marginalize else free.intersection(offered) - self.held)
        self.names = [name for name in [*self.spec.dims, *self.spec.latents] if name in model.named_vars]

    @cached_property
    def _own_density(self) -> Callable[[Values], float]:
        return own_terms_density(self.model, self.edits.terms)

    def __getstate__(self) -> dict[str, Any]:
        """PyMC registers a CustomDist's density only in the process that declared it, so compile it here."""
        return self.__dict__ | ({"_own_density": self._own_density} if self.edits.terms else {})

    def problem(self) -> Problem:
        return lower(self.spec, self.held)

    def load(self, sampler: Sampler, values: Values) -> None:
        problem, flat = sampler.problem, sampler.chain.now.flat
        write_values(self.spec, problem.design, values, flat)
        sampler.load(flat)
        cells, intervals = self.spec.parts.recording.own
        if intervals is not None:
            cells[intervals.mask] = values[TRUE_VALUES]
            sampler.set_cells(self.spec.frame.standardise(cells))
        if not problem.draws_z or not {"z", self.latent} <= {*self.owned, None}:
            w = values[self.spec.latent.name] if self.spec.latent else None
            sampler.set_latents(values.get("z", np.zeros(self.spec.n, int)), w)

    def read_latent(self, sampler: Sampler, rng: np.random.Generator) -> np.ndarray:
        return latent_values(self.spec, sampler, rng)[str(self.latent)]

    def read(self, sampler: Sampler, rng: np.random.Generator) -> Values:
        values = to_values(self.spec, sampler.problem.design, sampler.chain.now.flat)
        values |= latent_values(self.spec, sampler, rng)
        return {name: value for name, value in values.items() if name in self.owned or name == self.latent}

    def start(self, values: Values, rng: np.random.Generator, starts: int) -> Values:
        """The best pilot's state. Its seed is fixed, so that all chains search the same mode."""
        spec = compiled_stand_in(self.spec)
        problem = lower(spec)
        sampler = Sampler(problem, rng)
        sampler.load(
            rng.choice(search_for(spec)(problem, np.random.default_rng(0), starts, map).pilots[0].draws)
        )
        found = to_values(spec, problem.design, sampler.run(1)[0]) | latent_values(spec, sampler, rng)
        found = {name: np.asarray(found.get(name, value), value.dtype) for name, value in values.items()}
        found |= {name: values[name] for name in self._ruled_out(found, values)}
        return self._suit_own_terms(found, values) if self.edits.terms else found

    def _ruled_out(self, found: Values, default: Values) -> Iterator[str]:
        """The pilots ignore custom priors, and NUTS cannot leave a start that one of them all but excludes."""
        for rv in self.model.free_RVs:
            if rv.name in found and (prior := self.spec.priors.get(rv.name)) and prior.is_custom:
                at_found, at_default = (
                    pm.logp(rv, values[rv.name]).mean().eval(mode="FAST_COMPILE")
                    for values in (found, default)
                )
                if not at_found > at_default - _EXCLUDED:
                    yield rv.name

    def _suit_own_terms(self, found: Values, default: Values) -> Values:
        """The pilots ignore a user's own terms: number the components as those prefer, and stay in their support."""
        density, groups = self._own_density, exchangeable_groups(self.spec)
        pairs = [(a, b) for a, b in combinations(range(self.spec.k), 2) if groups[a] == groups[b]]
        for a, b in pairs * 2:
            found = max(found, swap_components(self.spec, found, a, b), key=density)
        if density(found) > -np.inf:
            return found
        held = [name for name in found if name in self.held]
        retreats = [found | {name: default[name]} for name in held] + [
            found | {name: default[name] for name in held}
        ]
        return next((values for values in retreats if density(values) > -np.inf), default)
