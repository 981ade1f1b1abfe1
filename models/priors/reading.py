"""Turn what a user gives as a prior into a checked `Prior`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixzoo.models.family import Scalar
from mixzoo.models.on_demand import is_symbolic, pm
from mixzoo.models.priors.known import KNOWN, Known
from mixzoo.models.priors.prior import ConjugateNormal, Prior, fixed, format_array
from mixzoo.models.warning_filters import ignoring

_NO_COMPILING = "FAST_COMPILE"
_MAY_BE_NEGATIVE = {"mu", "mean", "lower", "upper", "cov", "scale", "value"}


@dataclass(frozen=True)
class Slot:
    """What a parameter accepts."""

    name: str
    shape: tuple[int, ...]
    support: str  # "real", "interval", "simplex" or "matrix"
    compiled: tuple[str, ...]  # the kinds of prior that the kernels handle for it
    scalar: Scalar | None = None  # the bounds of an interval; positive numbers without it

    @property
    def bounds(self) -> tuple[float, float]:
        return self.scalar.support if self.scalar else (0.0, math.inf)

    @property
    def requirement(self) -> str:
        return {
            "real": "finite",
            "interval": f"between {self.bounds[0]:g} and {self.bounds[1]:g}",
            "simplex": "positive and sum to 1",
            "matrix": "symmetric and positive definite",
        }[self.support]

    def holds(self, value: np.ndarray, closed: bool = False) -> bool:
        if self.support == "interval":
            ends = self.bounds if closed else self.scalar.closed if self.scalar else ()
            return bool((((value > self.bounds[0]) & (value < self.bounds[1])) | np.isin(value, ends)).all())
        if not np.isfinite(value).all():
            return False
        if self.support == "simplex":
            return bool((value >= 0 if closed else value > 0).all() and np.allclose(value.sum(axis=-1), 1))
        return self.support == "real" or _is_covariance(value)


def _is_covariance(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return np.allclose(matrix, matrix.mT, rtol=1e-6, atol=0)


def _check_shape(
    slot: Slot, shape: tuple[int, ...], what: str, expected: tuple[int, ...] | None = None
) -> None:
    expected = slot.shape if expected is None else expected
    core = {"simplex": 1, "matrix": 2}.get(slot.support, 0)
    aligned = zip(reversed(shape), reversed(expected), strict=False)
    fits = len(shape) <= len(expected) and all(given in (1, wanted) for given, wanted in aligned)
    if not fits or (core and shape[-core:] != expected[-core:]):
        raise ValueError(
            f"The {what} for {slot.name!r} has shape {shape}, which does not fit the shape {expected}. "
            "Give one value for all components, or one for each along the first axis."
        )


def _numbers(slot: Slot, value: Any) -> np.ndarray:
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"The prior for {slot.name!r} must be a number, an array, or a PyMC distribution made with "
            f"`.dist(...)`, such as pm.Gamma.dist(2, 0.1); got {value!r}."
        ) from None


def _as_column(slot: Slot, value: np.ndarray) -> np.ndarray:
    """With one feature, a value per component may come without the feature's axis."""
    return value[:, None] if slot.support == "real" and slot.shape == (*value.shape, 1) else value


def _read_fixed(slot: Slot, given: Any) -> Prior:
    value = _as_column(slot, _numbers(slot, given))
    _check_shape(slot, value.shape, "fixed value")
    if not slot.holds(value):
        raise ValueError(f"{slot.name!r} must be {slot.requirement}, but is fixed at {format_array(value)}.")
    if slot.scalar and (value < slot.scalar.limits[0]).any():
        raise ValueError(
            f"{slot.name!r} must be at least {slot.scalar.limits[0]:g}; fix it at a larger value."
        )
    return fixed(value)


def _read_conjugate(slot: Slot, given: ConjugateNormal) -> Prior:
    if "ConjugateNormal" not in slot.compiled:
        raise ValueError(f"ConjugateNormal is a prior for 'mu' or 'alpha', not for {slot.name!r}.")
    mean, strength = _as_column(slot, _numbers(slot, given.mean)), _numbers(slot, given.strength)
    _check_shape(slot, mean.shape, "prior mean")
    _check_shape(slot, strength.shape, "prior strength", slot.shape[:1])
    return Prior("ConjugateNormal", {"mean": mean, "strength": strength})


def _has_density_at(dist: Any, shape: tuple[int, ...], value: float) -> bool:
    with ignoring():
        return bool((pm.logp(dist, np.full(shape, value)).eval(mode=_NO_COMPILING) > -np.inf).any())


def _check_support(slot: Slot, dist: Any, shape: tuple[int, ...], text: str) -> None:
    try:
        with ignoring():
            several = pm.distributions.shape_utils.change_dist_size(dist, 20, expand=True)
            draws = pm.draw(several, random_seed=0, mode=_NO_COMPILING)
    except (NotImplementedError, ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"Cannot draw from the prior {text} for {slot.name!r} ({error}). Give a proper prior."
        ) from None
    inside = slot.holds(np.asarray(draws, float), closed=True)
    if inside and slot.support == "interval":
        outside = [slot.bounds[0] - 1e-6, *([slot.bounds[1] + 1e-6] if slot.bounds[1] < math.inf else [])]
        inside = not any(_has_density_at(dist, shape, value) for value in outside)
    if not inside:
        raise ValueError(
            f"{slot.name!r} must be {slot.requirement}, but its prior {text} allows other values. "
            "Choose a distribution on that support, or wrap this one in pm.Truncated."
        )


def _named_inputs(parameter: Any) -> list[str]:
    """The model's variables that it reads."""
    if parameter.name and pm.pytensorf.rvs_in_graph([parameter]):
        return [parameter.name]
    return [
        name for each in (parameter.owner.inputs if parameter.owner else ()) for name in _named_inputs(each)
    ]


def _parameters_of(dist: Any) -> list[Any]:
    return list(dist.owner.op.dist_params(dist.owner)) if dist.owner.op.signature else []


def read_arguments(slot: Slot, dist: Any, arguments: list[Any]) -> tuple[list[np.ndarray], bool]:
    """A value of each, and whether the distribution depends on other variables."""
    if not hasattr(dist.owner and dist.owner.op, "ndim_supp") or dist.name is not None:
        raise TypeError(f"The prior for {slot.name!r} must be made with `.dist(...)`, outside any model.")
    if not pm.pytensorf.rvs_in_graph(_parameters_of(dist)):
        return [np.asarray(argument.eval(mode=_NO_COMPILING), float) for argument in arguments], False
    drawn = pm.draw([*arguments, *_parameters_of(dist), dist], random_seed=0, mode=_NO_COMPILING)
    return [np.asarray(value, float) for value in drawn[: len(arguments)]], True


def describe_distribution(dist: Any) -> str:
    def shown(parameter: Any) -> str:
        if not pm.pytensorf.rvs_in_graph([parameter]):
            return format_array(np.squeeze(np.asarray(parameter.eval(mode=_NO_COMPILING), float)))
        return parameter.name or f"f({', '.join(dict.fromkeys(_named_inputs(parameter)))})"

    title = getattr(dist.owner.op, "_print_name", [type(dist.owner.op).__name__])[0]
    return f"{title}({', '.join(map(shown, _parameters_of(dist)))})"


def _read_distribution(slot: Slot, dist: Any) -> Prior:
    op: Any = dist.owner.op if dist.owner else None
    parameters = _parameters_of(dist) if hasattr(op, "ndim_supp") else []
    values, linked = read_arguments(slot, dist, parameters)
    shape, text = (
        tuple(int(length) for length in dist.shape.eval(mode=_NO_COMPILING)),
        describe_distribution(dist),
    )
    _check_shape(slot, shape, f"prior {text}")
    if op.ndim_supp and shape[-op.ndim_supp :] != slot.shape[-op.ndim_supp :]:
        raise ValueError(f"The prior {text} draws shape {shape}, but {slot.name!r} has shape {slot.shape}.")
    _check_support(slot, dist, shape, text)
    limits = (-math.inf, math.inf)
    if slot.scalar and slot.scalar.limits != slot.bounds:
        limits = slot.scalar.limits
    known = KNOWN.get(op.name)
    if op.name == "exponential" and "Exponential" not in slot.compiled:
        known = Known("Gamma", lambda scale: {"alpha": 0 * scale + 1, "beta": 1 / scale})
    # The kernels take their arguments afresh at each step, but not their bounds.
    if not known or known.kind not in slot.compiled or (linked and "lower" in known.arguments(*values)):
        return Prior("Custom", limits=limits, text=text, dist=dist)
    links = known.arguments(*parameters) if linked else {}
    return Prior(known.kind, known.arguments(*values), limits, text=text * linked, links=links)


def _read_list(slot: Slot, given: list[Any]) -> Prior:
    """One distribution per component."""
    if (len(given),) != slot.shape[:1] or slot.support == "simplex":
        raise ValueError(
            f"A list of priors for {slot.name!r} needs one per component; it has shape {slot.shape}."
        )
    parts = [read_prior(replace(slot, shape=slot.shape[1:]), part) for part in given]
    if (
        len({part.kind for part in parts}) > 1
        or parts[0].is_custom
        or parts[0].kind == "ConjugateNormal"
        or any(part.links for part in parts)
    ):
        raise ValueError(
            f"The list of priors for {slot.name!r} cannot be combined. Give one distribution whose arguments "
            "have a value per component, such as pm.Gamma.dist([2, 5, 9], 0.1)."
        )
    elementwise = slot.shape[1:] if parts[0].kind not in ("MvNormal", "InverseWishart") else None
    arguments = {
        name: np.stack(
            [
                part[name] if elementwise is None else np.broadcast_to(part[name], elementwise)
                for part in parts
            ]
        )
        for name in parts[0].arguments
    }
    return replace(parts[0], arguments=arguments)


def read_prior(slot: Slot, given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    if isinstance(given, ConjugateNormal):
        prior = _read_conjugate(slot, given)
    elif is_symbolic(given):
        prior = _read_distribution(slot, given)
    elif isinstance(given, list | tuple) and any(
        is_symbolic(part) or isinstance(part, ConjugateNormal) for part in given
    ):
        prior = _read_list(slot, list(given))
    else:
        prior = _read_fixed(slot, given)
    for name in prior.arguments:
        valid = (
            ~np.isnan(prior[name])
            if name in _MAY_BE_NEGATIVE
            else np.isfinite(prior[name]) & (prior[name] > 0)
        )
        if not valid.all():
            raise ValueError(
                f"The prior for {slot.name!r} has an impossible {name}: {format_array(prior[name])}."
            )
    return replace(prior, given=True)
