"""Ties a declared PyMC model to its specification, and that to the compiled step."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from mixzoo.custom_samplers.parts.assembly import CompiledParts
from mixzoo.custom_samplers.parts.label_terms import GivenLabelTerms, set_label_terms
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.steps.declared import declarations
from mixzoo.models.conversion import to_values, write_values
from mixzoo.models.counts import refuse_fractions
from mixzoo.models.edits import (
    Edits,
    Signature,
    close_held,
    find_edits,
    own_terms_density,
    swap_components,
)
from mixzoo.models.label_terms import LabelTerms
from mixzoo.models.lowering import compiled_stand_in, exchangeable_groups, lower, lower_design
from mixzoo.models.naming import Naming
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts.count import ORDER
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec
from mixzoo.models.warning_filters import ignoring

Values = dict[str, np.ndarray]

_graphs = OnDemand("pytensor.graph.replace")
_EXCLUDED = 1000.0  # a fall in log-density, per entry


@dataclass(frozen=True, eq=False)
class Declaration:
    """Kept in the tag of each declared variable, which survives pm.do and copying."""

    spec: Spec
    graph: dict[str, Signature]  # by local names
    naming: Naming

    @property
    def prefix(self) -> str:
        return self.naming.prefix

    @property
    def has_latents(self) -> bool:
        return not self.spec.marginalize

    def edits_of(self, model: Any) -> Edits:
        return find_edits(self.spec, self.graph, model, self.naming)

    def bind(self, model: Any, names: Collection[str]) -> "ModelBinding":
        return ModelBinding(model, self.edits_of(model), set(map(self.naming.local, names)))


def inspect_model(model: Any, name: str | None = None) -> Edits:
    """The specification behind a model, and what the user has changed since. `name` picks one of several."""
    found = {each.naming.name: each for each in declarations(model)}
    if not found:
        raise TypeError(
            "Expected a model from a mixzoo factory, such as mixzoo.t_mixture(data, k=3); "
            f"got {type(model).__name__}."
        )
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise ValueError(
            f"Say which of the model's mixtures is meant: name must be one of {list(found)}; got {name!r}."
        )
    return found[name].edits_of(model)


def latent_values(spec: Spec, sampler: Sampler, rng: np.random.Generator) -> Values:
    """Those of `spec.latents`. The kernels skip a noise row's latent, which follows its prior."""
    z, w = sampler.latents()
    values = {"z": z.astype(np.int64)}
    if spec.latent:
        idle = np.full(np.count_nonzero(z == spec.k), spec.family.shape.start if spec.family.shape else 0.0)
        draws = spec.latent.draw(rng, idle, spec.d)
        w[z == spec.k] = draws
        values[spec.latent.name] = w.astype(draws.dtype)
    if (recording := spec.parts.recording).latent_cells is not None:
        values[recording.latent_name] = recording.latent_of(
            spec.frame.centre + spec.frame.scale * sampler.cells()
        )
    return values


def _point_of(spec: Spec, sampler: Sampler, rng: np.random.Generator) -> Values:
    values = to_values(spec, sampler.problem.design, sampler.chain.now.flat)
    for part in spec.parts:
        values |= part.draw_unreported(values, rng)
    return values | latent_values(spec, sampler, rng)


class ModelBinding:
    """See `custom_samplers.steps.bridge.Binding`."""

    def __init__(self, model: Any, edits: Edits, offered: Collection[str]) -> None:
        self.model, self.edits, self.spec = model, edits, edits.spec
        self.prefix, self._full = edits.naming.prefix, edits.naming.full
        free = {edits.naming.local(rv.name) for rv in model.free_RVs}
        refuse_fractions(self.spec.counts)
        latent = self.spec.latent
        self.latent = latent.name if latent and latent.name in free - edits.held else None
        # Whichever step has the latent, the sweep may integrate it out, and so keeps z and the shape.
        self._label_terms = LabelTerms.of(model, edits) if "z" in offered else None
        held = edits.held - {"z"} | {ORDER} if self._label_terms else edits.held
        by_hand = {ORDER} if self.latent and (self.latent in offered) != ("z" in offered) else set()
        self.held = close_held(self.spec, held | by_hand | (free - {*offered, self.latent}))
        self.owned = frozenset(() if self.spec.marginalize else free.intersection(offered) - self.held)
        self.names = [name for name in self.spec.variables if self._full(name) in model.named_vars]
        self._links = [(name, key) for name, prior in self.spec.priors.items() for key in prior.links]

    @cached_property
    def _own_density(self) -> Callable[[Values], float]:
        return own_terms_density(self.model, self.edits)

    def __getstate__(self) -> dict[str, Any]:
        """PyMC registers a CustomDist's density only in the process that declared it, so compile it here."""
        return self.__dict__ | ({"_own_density": self._own_density} if self.edits.terms else {})

    def problem(self) -> Problem:
        problem = lower(self.spec, self.held)
        return (
            replace(problem, parts=CompiledParts([*problem.parts, GivenLabelTerms()]))
            if self._label_terms
            else problem
        )

    @cached_property
    def _linked_arguments(self) -> Callable[[Values], list[np.ndarray]]:
        """The model may be a copy, whose variables have the names of those in the links."""
        tensors = [pt.as_tensor(self.spec.priors[name].links[key]) for name, key in self._links]
        read = {rv: self.model[rv.name] for rv in pm.pytensorf.rvs_in_graph(tensors) if rv.name}
        outputs = self.model.replace_rvs_by_values(_graphs.graph_replace(tensors, read, strict=False))
        return self.model.compile_fn(
            outputs, inputs=self.model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
        )

    def follow(self, sampler: Sampler, point: Values) -> None:
        """Take from a sampler's point what the rest of the model now says: the priors' arguments, and terms in z."""
        if self._label_terms:
            set_label_terms(sampler.chain, self._label_terms.table(point))
        if self._links:
            priors = dict(self.spec.priors)
            for (name, key), value in zip(self._links, self._linked_arguments(point), strict=True):
                priors[name] = replace(priors[name], arguments=priors[name].arguments | {key: value})
            sampler.set_priors(lower_design(self.spec.with_priors(priors), self.held))

    def load(self, sampler: Sampler, values: Values) -> None:
        problem, flat = sampler.problem, sampler.chain.now.flat
        write_values(self.spec, problem.design, values, flat)
        sampler.load(flat)
        if (recording := self.spec.parts.recording).latent_cells is not None:
            cells = recording.cells_of(values[recording.latent_name])
            sampler.set_cells(self.spec.frame.standardise(cells))
        if not problem.draws_z or not {"z", self.latent} <= {*self.owned, None}:
            w = values[self.spec.latent.name] if self.spec.latent else None
            sampler.set_latents(values.get("z", np.zeros(self.spec.n, int)), w)

    def read_latent(self, sampler: Sampler, rng: np.random.Generator) -> np.ndarray:
        return latent_values(self.spec, sampler, rng)[str(self.latent)]

    def read(self, sampler: Sampler, rng: np.random.Generator) -> Values:
        values = _point_of(self.spec, sampler, rng)
        return {name: value for name, value in values.items() if name in self.owned or name == self.latent}

    def start(self, values: Values, rng: np.random.Generator, starts: int) -> Values:
        """The best pilot's state. Its seed is fixed, so that all chains search the same mode."""
        spec = compiled_stand_in(self.spec)
        problem = lower(spec)
        sampler = Sampler(problem, rng)
        sampler.load(
            rng.choice(search_for(spec)(problem, np.random.default_rng(0), starts, map).pilots[0].draws)
        )
        sampler.run(1)
        found = _point_of(spec, sampler, rng)
        found = {name: np.asarray(found.get(name, value), value.dtype) for name, value in values.items()}
        found |= {name: values[name] for name in self._ruled_out(found, values)}
        return self._suit_own_terms(found, values) if self.edits.terms else found

    def _ruled_out(self, found: Values, default: Values) -> Iterator[str]:
        """The pilots ignore custom priors, and NUTS cannot leave a start that one of them all but excludes."""
        for name, prior in self.spec.priors.items():
            if (
                prior.is_custom
                and name in found
                and (rv := self.model[self._full(name)]) in self.model.free_RVs
            ):
                with ignoring():  # that a hyperprior is drawn, which is good enough here
                    at_found, at_default = (
                        pm.draw(pm.logp(rv, values[name]).mean(), random_seed=0, mode="FAST_COMPILE")
                        for values in (found, default)
                    )
                if not at_found > at_default - _EXCLUDED:
                    yield name

    def _suit_own_terms(self, found: Values, default: Values) -> Values:
        """The pilots ignore a user's own terms: number the components as those prefer, and stay in their support."""
        density, groups = self._own_density, exchangeable_groups(self.spec)
        pairs = [
            (a, b)
            for a, b in combinations(range(int(found.get("k", self.spec.k))), 2)
            if groups[a] == groups[b]
        ]
        for a, b in pairs * 2:
            found = max(found, swap_components(self.spec, found, a, b), key=density)
        if density(found) > -np.inf:
            return found
        held = [name for name in found if name in self.held]
        retreats = [found | {name: default[name]} for name in held] + [
            found | {name: default[name] for name in held}
        ]
        return next((values for values in retreats if density(values) > -np.inf), default)
