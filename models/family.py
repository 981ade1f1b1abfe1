"""What a family must say about itself. Everything else is shared."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mixzoo.custom_samplers.laws import Law
from mixzoo.models.priors.prior import Prior

Tensor = Any  # a PyTensor variable


class Component(NamedTuple):
    """Parameters by role, as arrays or tensors with any leading axes."""

    location: Any
    drift: Any
    Sigma: Any
    shape: Any
    lam: Any  # None without a Box-Cox transform


class Geometry(NamedTuple):
    """All that a density needs to know of a row; see `custom_samplers.laws`."""

    delta: Tensor
    skew: Tensor
    q: Tensor
    observed: Tensor  # the number of observed columns
    d: Tensor


@dataclass(frozen=True)
class Scalar:
    """A positive parameter with one value per component, or one for all."""

    name: str
    prior: Prior
    start: float  # where chains begin, and what the w of a noise row is drawn with
    shared: bool = False
    support: tuple[float, float] = (0.0, math.inf)  # a prior must lie within it
    limits: tuple[float, float] = (0.0, math.inf)  # and is truncated to these
    closed: tuple[float, ...] = ()  # ends of the support that a fixed value may take


@dataclass(frozen=True)
class Latent:
    """The prior of w given the shape and the dimension, for PyMC and for numpy."""

    name: str
    dist: Callable[[Tensor, int], Tensor]
    draw: Callable[[np.random.Generator, np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class Family:
    name: str
    title: str
    law: Callable[[int, Mapping[str, Any]], Law]  # from d and the family's options
    log_density: Callable[[Geometry, Tensor], Tensor]  # at unit |Sigma|, given the shape
    location: str | None = "mu"  # None: the location is the fixed origin
    drift: str | None = None
    shape: Scalar | None = None
    power: Scalar | None = None  # of a Box-Cox transform
    latent: Latent | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # with their defaults; a tuple lists the choices
    #: A default for the drift, from d and the options, in place of the conjugate normal.
    drift_prior: Callable[[int, Mapping[str, Any]], Prior] | None = None
    #: The drift is psi, in the factor 2 Phi(psi' Sigma**-1/2 (x - mu)). Such a density cannot lose columns.
    tilts: bool = False
    #: Draws x - location, for a family that is not a normal mixture.
    draw_residual: Callable[[np.random.Generator, Component], np.ndarray] | None = None
    #: The quantile of delta from (level, d, shape), where regions of probability are ellipsoids.
    radial_quantile: Callable[[float, np.ndarray, np.ndarray], np.ndarray] | None = None
    #: Roughly the mean of w, from (shape, d). Relabelling needs it only where the shape changes it greatly.
    typical_size: Callable[[np.ndarray, int], np.ndarray | float] = lambda shape, d: 1.0
    paper_priors: Callable[[int], dict[str, Any]] | None = None
    #: Other settings of the options that selection should try, from the columns' centres and spreads.
    variants: Callable[[np.ndarray, np.ndarray], list[dict[str, Any]]] = lambda centre, spread: []
    #: EM holds a location back rather than bring it this close, in delta, to a row.
    set_back: float = 0.0

    @property
    def scalars(self) -> list[Scalar]:
        return [scalar for scalar in (self.shape, self.power) if scalar]

    @property
    def vectors(self) -> list[str]:
        return [name for name in (self.location, self.drift) if name]

    def component(self, values: Mapping[str, Any], origin: Any = 0.0) -> Component:
        """Sort parameters, given by their public names, into roles."""
        zero = 0.0 * values["mu"]
        return Component(
            location=values[self.location] if self.location else zero + origin,
            drift=values[self.drift] if self.drift else zero,
            Sigma=values["Sigma"],
            shape=values[self.shape.name] if self.shape else zero[..., 0],
            lam=values[self.power.name] if self.power else None,
        )
