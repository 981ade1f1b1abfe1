"""Find what a user has changed in a declared model, and which variables the kernels may still draw."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixzoo.models.building import rebuild
from mixzoo.models.naming import Naming
from mixzoo.models.on_demand import OnDemand, pm
from mixzoo.models.priors.choosing import slots
from mixzoo.models.spec import Spec

_traversal = OnDemand("pytensor.graph.traversal")
Signature = tuple[str, frozenset[str]]  # a variable's role, and the named variables that it reads directly


def signatures(model: Any, naming: Naming) -> dict[str, Signature]:
    """By local names."""
    roles = {"free": model.free_RVs, "observed": model.observed_RVs, "potential": model.potentials}
    role_of = {var.name: role for role, group in roles.items() for var in group}
    role_of |= {var.name: "derived" for var in model.deterministics}
    named = set(model.named_vars.values())
    found = {}
    for name, var in model.named_vars.items():
        reached = _traversal.ancestors(var.owner.inputs, blockers=named) if var.owner else []
        parents = frozenset(naming.local(other.name) for other in reached if other in named)
        found[naming.local(name)] = role_of.get(name, "data"), parents
    return found


def free_parents(graph: Mapping[str, Signature], names: Iterable[str]) -> set[str]:
    """The free variables that the named ones read, through any deterministic ones."""
    found: set[str] = set()
    for parent in {parent for name in names for parent in graph[name][1]}:
        found |= {parent} if graph[parent][0] == "free" else free_parents(graph, [parent])
    return found


@dataclass(frozen=True)
class Edits:
    spec: Spec  # with any values that pm.do fixed
    held: frozenset[str]  # the variables that the kernels must leave alone
    terms: tuple[str, ...]  # log-density terms that the kernels do not know
    description: tuple[str, ...]
    replaced: tuple[str, ...]  # by something other than a fixed value of a parameter
    graph: Mapping[str, Signature]
    derived: tuple[str, ...]  # deterministic variables that the user added, and that read the mixture's
    naming: Naming

    def terms_reading(self, name: str) -> list[str]:
        return [term for term in self.terms if name in free_parents(self.graph, [term])]


def close_held(spec: Spec, held: Collection[str]) -> frozenset[str]:
    """Add the variables whose moves would disturb, or integrate out, a held one."""
    closed = {*held, *(spec.variable(name) for name, prior in spec.priors.items() if prior.is_custom)}
    while added := {name for part in spec.parts for name in part.held_with(closed)} - closed:
        closed |= added
    return frozenset(closed)


def _fold_constants(spec: Spec, model: Any, names: list[str], naming: Naming) -> tuple[Spec, set[str]]:
    """pm.do with constants on parameters is the same model as one built with those values fixed."""
    prior_names = {spec.variable(name): name for name in slots(spec)}
    if spec.frame.moves or not spec.dims.keys().isdisjoint({"orientation", "volume"}):
        prior_names = {name: name for name in [scalar.name for scalar in spec.family.scalars]}
    folded = {name for name in names if name in prior_names}
    values = {prior_names[name]: model[naming.full(name)].eval(mode="FAST_COMPILE") for name in folded}
    if not values or any(np.isinf(value).any() for value in values.values()):
        return spec, set()
    return rebuild(spec, values), folded


def find_edits(spec: Spec, declared: Mapping[str, Signature], model: Any, naming: Naming) -> Edits:
    graph = signatures(model, naming)
    if graph.get("x", ("",))[0] != "observed" or not np.array_equal(
        model.rvs_to_values[model[naming.full("x")]].data, np.nan_to_num(spec.observed, nan=1.0)
    ):
        raise ValueError(
            "The model's observed data 'x' was replaced or removed. Build a new model for new data."
        )
    altered = [name for name, signature in declared.items() if graph.get(name) != signature]
    added = [
        name for name in graph.keys() - declared.keys() if graph[name][0] in ("free", "observed", "potential")
    ]
    derived = sorted(name for name in graph.keys() - declared.keys() if graph[name][0] == "derived")
    description = [
        f"{graph[name][0]} variable {naming.full(name)!r} was added" for name in [*sorted(added), *derived]
    ]
    description += [f"{name!r} was replaced" for name in altered]
    description += [
        f"{name!r} was given an initial value"
        for name in map(naming.local, initialised(model))
        if name in declared
    ]
    spec, folded = _fold_constants(
        spec, model, [name for name in altered if graph.get(name) == ("data", frozenset())], naming
    )
    replaced = [name for name in altered if name not in folded]
    held = free_parents(graph, added) | set(replaced)
    if any(declared[name][0] != "free" or name not in graph for name in replaced):
        held |= declared.keys()
    else:  # their parents have lost a child, or gained one
        held |= free_parents(declared, replaced) | free_parents(graph, replaced)
    held |= declared.keys() - {"Sigma", *spec.variables}
    custom = [spec.variable(name) for name, prior in spec.priors.items() if prior.is_custom]
    bearing = {name for name in [*added, *derived] if free_parents(graph, [name]) & declared.keys()}
    terms = [name for name in [*bearing, *custom] if name in graph and graph[name][0] != "derived"]
    return Edits(
        spec,
        close_held(spec, held),
        tuple(sorted(terms)),
        tuple(description),
        tuple(replaced),
        graph,
        tuple(name for name in derived if name in bearing),
        naming,
    )


def initialised(model: Any) -> list[str]:
    """The variables that were given an initial value."""
    return [rv.name for rv, value in model.rvs_to_initial_values.items() if value is not None]


def without_transforms(model: Any) -> Any:
    """PyMC refuses to copy a model that has initial values, so they are put on the copy afterwards."""
    given = model.rvs_to_initial_values
    model.rvs_to_initial_values = dict.fromkeys(given)
    try:
        plain = pm.model.transform.conditioning.remove_value_transforms(model)
    finally:
        model.rvs_to_initial_values = given
    for rv, value in given.items():
        if isinstance(value, np.ndarray):
            plain.set_initval(plain[rv.name], value)
    return plain


def own_terms_density(model: Any, edits: Edits) -> Callable[[Mapping[str, Any]], float]:
    """The sum of the user's log-density terms as a function of untransformed values; absent ones are at their start."""
    plain = without_transforms(model)
    start = plain.initial_point(random_seed=0)
    logp = plain.logp([plain[edits.naming.full(name)] for name in edits.terms])
    density = plain.compile_fn(logp, inputs=plain.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    local = edits.naming.local
    return lambda values: float(
        density({name: np.asarray(values.get(local(name), v), v.dtype) for name, v in start.items()})
    )


def swap_components(spec: Spec, values: Mapping[str, Any], a: int, b: int) -> dict[str, Any]:
    """One draw's values with two components exchanged."""
    order = np.arange(spec.k + 1)
    order[[a, b]] = b, a
    swapped = {
        name: np.take(values[name], order[:-1], dims.index("component"))
        for name, dims in spec.dims.items()
        if "component" in dims and name in values
    }
    return {**values, **swapped, **({"z": order[values["z"]]} if "z" in values else {})}
