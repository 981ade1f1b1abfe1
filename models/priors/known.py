"""The PyMC distributions that the compiled kernels can evaluate. Any other goes to PyMC's own steps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mixzoo.models.priors.prior import Prior

_INF = math.inf
#: In the order of `custom_samplers.moves.priors.scalar_log_prior`.
_COEFFICIENTS = (
    "power",
    "mirror_power",
    "rate",
    "inverse_rate",
    "precision",
    "mean",
    "log_precision",
    "log_mean",
)


class Known(NamedTuple):
    kind: str
    arguments: Callable[..., dict[str, Any]]  # from the PyTensor op's inputs to the arguments of `.dist`
    coefficients: Callable[..., dict[str, Any]] | None = None  # from those, for a scalar


def _named(*names: str) -> Callable[..., dict[str, Any]]:
    return lambda *values: dict(zip(names, values, strict=True))


def _normal(mu: Any, sigma: Any, **_: Any) -> dict[str, Any]:
    return {"precision": sigma**-2.0, "mean": mu}


#: By the name of the op.
KNOWN = {
    "gamma": Known(
        "Gamma",
        lambda alpha, scale: {"alpha": alpha, "beta": 1 / scale},
        lambda alpha, beta: {"power": alpha - 1, "rate": beta},
    ),
    "invgamma": Known(
        "InverseGamma",
        _named("alpha", "beta"),
        lambda alpha, beta: {"power": -alpha - 1, "inverse_rate": beta},
    ),
    "exponential": Known("Exponential", lambda scale: {"lam": 1 / scale}, lambda lam: {"rate": lam}),
    "beta": Known(
        "Beta", _named("alpha", "beta"), lambda alpha, beta: {"power": alpha - 1, "mirror_power": beta - 1}
    ),
    "lognormal": Known(
        "LogNormal",
        _named("mu", "sigma"),
        lambda mu, sigma: {"power": -1.0, "log_precision": sigma**-2.0, "log_mean": mu},
    ),
    "uniform": Known("Uniform", _named("lower", "upper"), lambda lower, upper: {}),
    "halfnormal": Known("HalfNormal", lambda _, sigma: {"sigma": sigma}, lambda sigma: _normal(0.0, sigma)),
    "truncated_normal": Known("TruncatedNormal", _named("mu", "sigma", "lower", "upper"), _normal),
    "normal": Known("Normal", _named("mu", "sigma")),
    "multivariate_normal": Known("MvNormal", _named("mu", "cov")),
    "dirichlet": Known("Dirichlet", _named("a")),
    "inverse_wishart": Known("InverseWishart", _named("nu", "scale")),
}
SCALAR_KINDS = {known.kind: known.coefficients for known in KNOWN.values() if known.coefficients}


def scalar_coefficients(prior: Prior, k: int) -> np.ndarray:
    """(k, 8)"""
    table = np.zeros((k, len(_COEFFICIENTS)))
    for name, value in SCALAR_KINDS[prior.kind](**{name: prior[name] for name in prior.arguments}).items():
        table[:, _COEFFICIENTS.index(name)] = value
    return table


def scalar_limits(prior: Prior, k: int) -> np.ndarray:
    """(k, 2): the prior's own support, cut to its limits."""
    lower = np.maximum(prior.arguments.get("lower", 0.0), prior.limits[0])
    upper = np.minimum(prior.arguments.get("upper", 1.0 if prior.kind == "Beta" else _INF), prior.limits[1])
    return np.stack([np.broadcast_to(lower, k), np.broadcast_to(upper, k)], axis=1)
