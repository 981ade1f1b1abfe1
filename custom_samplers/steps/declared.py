"""Finding a mixzoo mixture in a PyMC model, without loading PyMC."""

from typing import Any


def declarations(model: Any) -> list[Any]:
    """What mixzoo's factories left on the model. Copies of a model keep the tags or the ops."""
    holders = (holder for rv in getattr(model, "basic_RVs", ()) for holder in (rv.tag, rv.owner.op))
    found = (getattr(holder, "mixzoo", None) for holder in holders)
    return list({each.prefix: each for each in found if each}.values())


def declared_vars(model: Any, among: list[Any] | None = None) -> list[Any]:
    """The value variables of these declarations; by default of all."""
    among = declarations(model) if among is None else among
    names = {each.prefix + name for each in among for name in each.graph}
    return [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in names]


def by_mixture(model: Any, vars: Any) -> dict[Any, list[Any]]:
    """Those of the value variables that each declaration made."""
    groups = {
        each: [var for var in declared_vars(model, [each]) if var in vars] for each in declarations(model)
    }
    return {each: group for each, group in groups.items() if group}
