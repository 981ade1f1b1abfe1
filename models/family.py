"""What a family must say about itself. Everything else is shared."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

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
    warp: Any  # None if the warp has no parameter


class Geometry(NamedTuple):
    """All that a density needs to know of a row; see `custom_samplers.laws`."""

    delta: Tensor
    skew: Tensor
    q: Tensor
    observed: Tensor  # the number of observed columns
    d: Tensor


class End(NamedTuple):
    """What it means when a parameter's posterior is piled at one end of its range."""

    advice: str
    harmless: bool = False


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
    ends: Mapping[float, End] = field(default_factory=dict)  # at any other bound, a wider prior is the remedy


@dataclass(frozen=True)
class Latent:
    """The prior of w given the shape and the dimension, for PyMC and for numpy."""

    name: str
    dist: Callable[[Tensor, int], Tensor]
    draw: Callable[[np.random.Generator, np.ndarray, int], np.ndarray]
    reciprocal: str | None = None  # the name of 1 / w, where the paper reports that


@dataclass(frozen=True)
class Warp:
    """A monotone map that each column goes through before the law. This one is the identity."""

    scalars: list[Scalar] = field(default_factory=list)  # its parameter, if it has one

    def forward(self, x: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        """The cells, and the log of the map's slope at each."""
        return x, 0.0 * x

    def transformed(self, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        return x

    def inverse(self, y: np.ndarray, value: np.ndarray) -> np.ndarray:
        return y

    def centres(self, means: np.ndarray, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Roughly those of the data, from those after the map, and the inverse map's slopes there."""
        return means, np.ones(1)


@dataclass(frozen=True)
class Family:
    name: str
    title: str
    law: Callable[[int, Mapping[str, Any]], Law]  # from d and the family's options
    log_density: Callable[[Geometry, Tensor], Tensor]  # at unit |Sigma|, given the shape
    location: str | None = "mu"  # None: the location is the fixed origin
    drift: str | None = None
    shape: Scalar | None = None
    warp: Warp = field(default_factory=Warp)
    latent: Latent | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # with their defaults; a tuple lists the choices
    #: Its own parts, by their field of `parts.assembly.Parts`.
    parts: Mapping[str, type] = field(default_factory=dict)
    #: Letters that may follow a structure's name, each with the parameters that it makes shared.
    suffixes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: Whether leaving columns out gives the same law in fewer dimensions.
    has_marginals: bool = True
    #: `Geometry.skew` from the component and x - location, where it is not that of a normal mixture.
    skew: Callable[[Component, Tensor], Tensor] | None = None
    #: Roughly the mean of x - location, from the drift, the mean of w and, with `skew`, Sigma. For relabelling.
    typical_shift: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] = lambda drift, w, _: w * drift
    #: Draws x - location, for a family that is not a normal mixture.
    draw_residual: Callable[[np.random.Generator, Component], np.ndarray] | None = None
    #: The quantile of delta from (level, d, shape), where regions of probability are ellipsoids.
    radial_quantile: Callable[[float, np.ndarray, np.ndarray], np.ndarray] | None = None
    #: Roughly the mean of w, from (shape, d). Relabelling needs it only where the shape changes it greatly.
    typical_size: Callable[[np.ndarray, int], np.ndarray | float] = lambda shape, d: 1.0
    #: The `TrueMoments` of one draw's components, and whether with matrices; unless w is a GIG and nothing is warped.
    moments: Callable[[Component, bool], Any] | None = None
    paper_priors: Callable[[int], dict[str, Any]] | None = None
    #: Other settings of the options that selection should try, from the columns' centres and spreads.
    variants: Callable[[np.ndarray, np.ndarray], list[dict[str, Any]]] = lambda centre, spread: []
    #: EM holds a location back rather than bring it this close, in delta, to a row.
    set_back: float = 0.0

    @property
    def scalars(self) -> list[Scalar]:
        return [*([self.shape] if self.shape else []), *self.warp.scalars]

    @property
    def vectors(self) -> list[str]:
        return [name for name in (self.location, self.drift) if name]

    def component(self, values: Mapping[str, Any], origin: Any = 0.0) -> Component:
        """Sort parameters, given by their public names, into roles."""
        mu = values["mu"]
        zero = np.broadcast_to(0.0, mu.shape) if isinstance(mu, np.ndarray) else 0.0 * mu
        return Component(
            location=values[self.location] if self.location else zero + origin,
            drift=values[self.drift] if self.drift else zero,
            Sigma=values["Sigma"],
            shape=values[self.shape.name]
            if self.shape
            else zero[..., :1].sum(axis=-1),  # there may be no column
            warp=next((values[scalar.name] for scalar in self.warp.scalars), None),
        )


class PublicDistribution:
    """One component, for any PyMC model. A subclass gives the docstring, and names the parameters in `dist`.

    Its file must load without PyMC, so `distributions.component` makes the class that users get from it.
    """

    family: ClassVar[Family]
    from_values: ClassVar[Callable[..., Tensor]]
