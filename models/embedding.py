"""Moving a mixture's variables into a user's own PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from mixzoo.models.naming import Naming
from mixzoo.models.priors.prior import Prior


def check_hyperpriors(priors: Mapping[str, Prior], model: Any) -> None:
    """A prior may depend only on variables of the model that the mixture is declared in."""
    known = set() if model is None else set(model.basic_RVs)
    for name, prior in priors.items():
        read = [*prior.links.values(), *(prior.dist.owner.inputs if prior.dist is not None else ())]
        unknown = pm.pytensorf.rvs_in_graph(read) - known
        # A distribution such as Truncated is made of others, which have no name.
        if any(rv.name or prior.links or prior.dist.owner.op.signature for rv in unknown):
            raise ValueError(
                f"The prior for {name!r} has random parameters. Declare them in a model of your own, and pass "
                "that to the factory as model=; or give it numbers."
            )


def _check_room(own: pm.Model, model: pm.Model, naming: Naming) -> None:
    taken = [
        name for name in map(naming.full, own.named_vars) if name in model.named_vars or name in model.coords
    ]
    for dim, labels in own.coords.items():
        name = naming.full(dim)
        if name in model.named_vars or not np.array_equal(model.coords.get(name, labels), labels):
            taken.append(name)
    if taken:
        raise ValueError(
            f"The model has a variable or dim {taken[0]!r} already, which the mixture needs. Give the mixture "
            "another name=, which goes before all its names."
        )


def move_into(own: pm.Model, model: pm.Model, naming: Naming) -> None:
    """`own` is spoilt by it."""
    _check_room(own, model, naming)
    model.add_coords({naming.full(dim): labels for dim, labels in own.coords.items()})
    for local, variable in list(own.named_vars.items()):
        name, dims = (
            naming.full(local),
            tuple(map(naming.full, own.named_vars_to_dims.get(local, ()))) or None,
        )
        if variable in own.observed_RVs:
            model.register_rv(variable, name, observed=own.rvs_to_values[variable].data, dims=dims)
        elif variable in own.free_RVs:
            model.register_rv(variable, name, dims=dims, default_transform=own.rvs_to_transforms[variable])
        else:
            variable.name = name
            model.deterministics.append(variable)
            model.add_named_variable(variable, dims)
