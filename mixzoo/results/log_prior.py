"""The prior's log-density at each draw, for ArviZ's power-scaling."""

from dataclasses import replace

import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph import ancestors, vectorize_graph

from mixzoo.models.declaration import declare
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import SAMPLE_DIMS


def _top_level(spec: Spec) -> list[str]:
    """Scaling a lower level too would scale the hierarchy twice (Kallioinen and colleagues)."""

    def is_free(name: str) -> bool:
        return name in spec.priors and not spec.priors[name].is_fixed

    def is_learned(name: str) -> bool:
        return any(map(is_free, spec.upper_levels.get(name, ())))

    return [spec.variable(name) for name in spec.priors if is_free(name) and not is_learned(name)]


def log_prior(spec: Spec, draws: xr.Dataset) -> xr.Dataset | None:
    """One total per variable. None if a prior was saved only as text, nothing is free, or k has a range."""
    names = _top_level(spec)
    if (
        not names
        or spec.k_range
        or any(prior.is_custom and prior.dist is None for prior in spec.priors.values())
    ):
        return None
    model = remove_value_transforms(declare(replace(spec, marginalize=True)))
    terms = [term.sum() for term in model.logp([model[name] for name in names], sum=False)]
    needed = set(ancestors(terms))  # bulky variables are not in every draw
    batches = {
        var: pt.tensor(var.name, shape=(None, None, *var.type.shape))
        for var in model.value_vars
        if var in needed
    }
    densities = pytensor.function(
        list(batches.values()), vectorize_graph(terms, batches), mode="FAST_COMPILE", on_unused_input="ignore"
    )(*(draws[var.name].values for var in batches))
    return xr.Dataset(
        {name: (SAMPLE_DIMS, values) for name, values in zip(names, densities, strict=True)},
        {dim: draws[dim] for dim in SAMPLE_DIMS},
    )
