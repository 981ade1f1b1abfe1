"""The functions that return models."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import pandas as pd
import pymc as pm

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.steps.declared import declarations
from mixzoo.models.binding import inspect_model
from mixzoo.models.building import build_spec
from mixzoo.models.declaration import declare
from mixzoo.models.description import prior_table
from mixzoo.models.label_terms import held_by_pymc
from mixzoo.models.naming import prefix_for
from mixzoo.models.own_terms import compilable_variables
from mixzoo.options import AnyOptions, GSNOptions, LaplaceOptions, ModelOptions, MSPEOptions, spelled_out
from mixzoo.results.pymc_densities import wrap_pymc
from mixzoo.results.verdict import MixzooWarning

_DETACHED = (
    "This mixture is a model of its own, and no part of the one around it. To declare it there, pass model=."
)


def _model(data: Any, k: int | range, family: str, options: Mapping[str, Any]) -> pm.Model:
    options = dict(options)
    model, prefix = options.pop("model", None), prefix_for(options.pop("name", None))
    if not (model is None or isinstance(model, pm.Model)):
        raise TypeError(f"model must be a pm.Model, to declare the mixture in; got {type(model).__name__}.")
    if model is not None and model.prefix:
        raise ValueError(
            f"The model has the name {model.name!r}. Use one with none, and give the factory name=."
        )
    spec = build_spec(data, k, family, options, model)
    if model is None and pm.Model.get_context(error_if_none=False) is not None:
        warnings.warn(_DETACHED, MixzooWarning, stacklevel=3)
    return declare(spec, wrap_pymc, model, prefix)


@spelled_out(AnyOptions)
def mixture(data: Any, k: int | range, family: str = "t", **options: Unpack[AnyOptions]) -> pm.Model:
    """A mixture of `k` components of the named family, as a PyMC model."""
    return _model(data, k, family, options)


@spelled_out(ModelOptions)
def gaussian_mixture(data: Any, k: int | range, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` Gaussian components, as a PyMC model.

    Each has the density N(x; mu, Sigma).
    """
    return _model(data, k, "gaussian", options)


@spelled_out(ModelOptions)
def t_mixture(data: Any, k: int | range, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` Student t components, as a PyMC model.

    Each has a density proportional to (1 + delta / nu)**(-(nu + d) / 2), where
    delta = (x - mu)' inv(Sigma) (x - mu).
    """
    return _model(data, k, "t", options)


@spelled_out(LaplaceOptions)
def laplace_mixture(data: Any, k: int | range, **options: Unpack[LaplaceOptions]) -> pm.Model:
    """A mixture of `k` M-Laplace components, as a PyMC model.

    Each has a density proportional to exp(-sqrt(lambda2 delta)), where delta = (x - mu)' inv(Sigma) (x - mu).
    """
    return _model(data, k, "laplace", options)


@spelled_out(GSNOptions)
def gsn_mixture(data: Any, k: int | range, **options: Unpack[GSNOptions]) -> pm.Model:
    """A mixture of `k` geometric skew normal components, as a PyMC model.

    Each has the density sum over n >= 1 of p (1 - p)**(n - 1) N(x; origin + n mu, n Sigma).
    """
    return _model(data, k, "gsn", options)


@spelled_out(ModelOptions)
def sal_mixture(data: Any, k: int | range, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` shifted asymmetric Laplace components, as a PyMC model.

    Each has the density of mu + W alpha + sqrt(W) N(0, Sigma), with W ~ Exponential(1): the integral of
    N(x; mu + w alpha, w Sigma) exp(-w). Its pole at mu is rounded off.
    """
    return _model(data, k, "sal", options)


@spelled_out(MSPEOptions)
def mspe_mixture(data: Any, k: int | range, **options: Unpack[MSPEOptions]) -> pm.Model:
    """A mixture of `k` skewed power exponential components, as a PyMC model.

    Each has a density proportional to exp(-delta**beta / 2) Phi(psi' Sigma**-1/2 (x - mu)), where
    delta = (x - mu)' inv(Sigma) (x - mu).
    """
    return _model(data, k, "mspe", options)


@spelled_out(ModelOptions)
def tbc_mixture(data: Any, k: int | range, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` Box-Cox t components, as a PyMC model.

    Each has the density t(y; mu, Sigma, nu) prod |x|**(lam - 1), where y = (sign(x) |x|**lam - 1) / lam.
    """
    return _model(data, k, "tbc", options)


@spelled_out(ModelOptions)
def nig_mixture(data: Any, k: int | range, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` normal inverse Gaussian components, as a PyMC model.

    Each has the density of mu + W alpha + sqrt(W) N(0, Sigma), with W inverse Gaussian of mean 1 and
    shape kappa.
    """
    return _model(data, k, "nig", options)


@spelled_out(ModelOptions)
def skew_t_mixture(data: Any, k: int, **options: Unpack[ModelOptions]) -> pm.Model:
    """A mixture of `k` generalised hyperbolic skew-t components, as a PyMC model.

    Each has the density of mu + W alpha + sqrt(W) N(0, Sigma), with W ~ InverseGamma(nu / 2, nu / 2).
    """
    return _model(data, k, "skew_t", options)


def describe_priors(model: pm.Model | Fit) -> None:
    """Print every prior in force in a model or a fit, and the step that samples it.

    Parameters
    ----------
    model : pymc.Model or Fit
        From a factory, or fitted.

    Examples
    --------
    >>> mixzoo.describe_priors(mixzoo.t_mixture([0.1, 0.4, 9.3, 9.1], k=2))
    weights ... Dirichlet(...
    """
    if isinstance(model, Fit):
        view = view_of(model)
        return _print_priors(prior_table(view.declared, view.run.held), view.run.edits)
    for name in [each.naming.name for each in declarations(model)] or [None]:
        edits = inspect_model(model, name)
        table = prior_table(edits.spec, held_by_pymc(model, edits), compilable_variables(model, edits))
        _print_priors(table.rename(index=edits.naming.full), edits.description)


def _print_priors(table: pd.DataFrame, changes: Iterable[str]) -> None:
    width = max(map(len, table.index))
    for name, (prior, step) in table.iterrows():
        print(f"{name:<{width}}  {prior}  [step: {step}]")
    for change in changes:
        print(f"Edited: {change}.")
