"""The functions that return models."""

from collections.abc import Callable
from typing import Any

import pymc as pm

from mixzoo.models.binding import inspect_model
from mixzoo.models.building import build_spec
from mixzoo.models.declaration import declare
from mixzoo.models.description import prior_table
from mixzoo.models.families import FAMILIES
from mixzoo.results.fit import Fit


def mixture(data: Any, k: int, family: str = "t", **options: Any) -> pm.Model:
    """A mixture of `k` components of the named family, as a PyMC model.

    `data` is an array (1-D too), DataFrame, DataArray or nested lists; NaN marks a missing cell.

    Options
    -------
    noise : add a uniform component over the data's bounding box.
    covariance : "pooled" (learns how alike the components are), or EII VII EEI VVI EEE EEV VVE VVV.
    shared : the shape parameters that are equal across components, such as ["nu"] or [].
    labels : known groups of some rows; None, NaN or -1 where unknown.
    priors : "paper", or a dictionary of fixed values and `.dist(...)` distributions by parameter.
    resolution : the step in which each column was recorded; "auto" finds it, 0 turns dequantising off.
    marginalize : declare the model with z and the latent summed out, for NUTS, ADVI or SMC.
    latent_step : M-Laplace only; "exact" or "arms".
    origin : GSN only; the point that the sums start from, "mean" by default.
    skew : MSPE only; False gives the symmetric power exponential.
    """
    return declare(build_spec(data, k, family, options))


def _factory(family: str) -> Callable[..., pm.Model]:
    def factory(data: Any, k: int, **options: Any) -> pm.Model:
        return mixture(data, k, family, **options)

    factory.__name__ = factory.__qualname__ = f"{family}_mixture"
    factory.__doc__ = (
        f"A mixture of `k` {FAMILIES[family].title} components. See `mixzoo.mixture` for the options."
    )
    return factory


gaussian_mixture = _factory("gaussian")
t_mixture = _factory("t")
laplace_mixture = _factory("laplace")
gsn_mixture = _factory("gsn")
sal_mixture = _factory("sal")
mspe_mixture = _factory("mspe")
tbc_mixture = _factory("tbc")
nig_mixture = _factory("nig")


def describe_priors(model: pm.Model | Fit) -> None:
    """Print every prior in force in a model or a fit, and the step that samples it."""
    if isinstance(model, Fit):
        table, changes = prior_table(model._spec, model._run.held), model._run.edits
    else:
        edits = inspect_model(model)
        table, changes = prior_table(edits.spec, edits.held), edits.description
    width = max(map(len, table.index))
    for name, (prior, step) in table.iterrows():
        print(f"{name:<{width}}  {prior}  [step: {step}]")
    for change in changes:
        print(f"Edited: {change}.")
