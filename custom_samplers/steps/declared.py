"""Finding a mixzoo mixture in a PyMC model, without loading PyMC."""

from typing import Any


def find_declaration(model: Any) -> Any:
    """What a mixzoo factory left on the model, or None. Copies of a model keep the tags or the ops."""
    holders = (holder for rv in getattr(model, "basic_RVs", ()) for holder in (rv.tag, rv.owner.op))
    return next((holder.mixzoo for holder in holders if hasattr(holder, "mixzoo")), None)


def declared_vars(model: Any) -> list[Any]:
    """The value variables that a mixzoo factory made."""
    names = declaration.graph if (declaration := find_declaration(model)) else ()
    return [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in names]
