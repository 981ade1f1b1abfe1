"""The model as the kernels see it: its priors in standardised units, and the parameters that they declare."""

from dataclasses import replace
from typing import Self

from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.records import Cube, Cubes, Indices, Matrix, Record, Vector

UNROTATED, SHARED_AXES, OWN_AXES = range(3)
NO_VOLUME, OWN_VOLUME, EQUAL_VOLUME = range(3)


class WeightPrior(Record):
    concentration: Vector  # (k + 1,) Dirichlet; the last is the noise's
    noise_rest: float  # noise weight ~ Beta(concentration[k], noise_rest)
    free: bool
    noise_free: bool

    def layout(self, k: int, d: int) -> Layout:
        return {"weights": Parameter((k + 1,), 0, shares=True)}

    def inherited(self, parents: Indices) -> Self:
        return replace(self, concentration=self.concentration[[*parents, -1]])


class ScalarPrior(Record):
    """The prior of a positive parameter with one value per component; see `moves.priors.scalar_log_prior`."""

    coefficients: Matrix  # (k, 8)
    limits: Matrix  # (k, 2)
    shared: bool
    free: bool

    def inherited(self, parents: Indices) -> Self:
        return replace(self, coefficients=self.coefficients[parents], limits=self.limits[parents])


class CoefficientPrior(Record):
    """Priors of location and drift: N(mean, sigma / strength) or, at strength 0, N(mean, inv(precision)).

    That precision is the sum of a diagonal and a matrix.
    """

    free: Indices  # (2,)
    mean: Cube  # (2, k, d)
    strength: Matrix  # (2, k)
    diagonal: Cube  # (2, k, d)
    precision: Cubes  # (2, k, d, d), or empty matrices if no prior is correlated
    learned: Indices  # (2,) whether the row's strength is the parameter `strength` instead
    draws_strength: Indices  # (2,) and whether the sweep draws that
    strength_prior: Matrix  # (2, 2) each row's Gamma shape and rate

    def layout(self, k: int, d: int) -> Layout:
        return {"coefficients": Parameter((2, k, d), 1), "strength": Parameter((2,), held_by_em=True)}

    def inherited(self, parents: Indices) -> Self:
        names = ("mean", "strength", "diagonal", "precision")
        return replace(self, **{name: getattr(self, name)[:, parents] for name in names})


class CovariancePrior(Record):
    """Inverse Wishart matrices when `full`, else inverse gamma variances along orthogonal axes.

    That prior is of a base B. With OWN_VOLUME, sigma = volume B. With EQUAL_VOLUME, sigma = volume B / |B|**(1 / d).
    """

    free: bool
    full: bool
    shared: bool  # one matrix, or one set of variances, for all components
    spherical: bool
    axes: int  # UNROTATED, SHARED_AXES or OWN_AXES
    volume: int  # NO_VOLUME, OWN_VOLUME or EQUAL_VOLUME
    side: int  # of the matrices that are stored: d, or 0 if sigma is kept compact
    pooled: bool  # sigma[j] ~ InverseWishart(v, v * pooled_scale)
    learns_pooling: bool
    learns_scale: bool
    dof: Vector  # (k,)
    scale: Cube  # (k, side, side)
    variance_shape: Matrix  # (k, d)
    variance_rate: Matrix  # (k, d)

    def layout(self, k: int, d: int) -> Layout:
        return {
            "sigma": Parameter((k, self.side, self.side), 0),
            "variances": Parameter((k, 0 if self.full else d), 0),
        }

    def inherited(self, parents: Indices) -> Self:
        names = ("dof", "scale", "variance_shape", "variance_rate")
        return replace(self, **{name: getattr(self, name)[parents] for name in names})


class Design(Record):
    """The model, as far as the kernels need it."""

    k: int
    d: int
    noisy: bool
    weights: WeightPrior
    coefficients: CoefficientPrior
    covariance: CovariancePrior
    shape: ScalarPrior
    warp: ScalarPrior  # of the parameter of a map that the columns go through first
    mixing: Matrix  # (2, 3): w ~ GIG(mixing[0] + shape * mixing[1])
    resolved_q: float  # above this, w is so well determined that the shape needs only its Gibbs step
    ridge: Vector  # (2,) see `laws.Law`
    optional: tuple[OptionalPrior, ...] = ()

    def core_layout(self) -> Layout:
        """The fields of `state.Parameters`."""
        priors = self.weights, self.coefficients, self.covariance
        fields = {name: each for prior in priors for name, each in prior.layout(self.k, self.d).items()}
        return fields | dict.fromkeys(("shape", "warp"), Parameter((self.k,), 0))

    def layout(self) -> Layout:
        """The flat parameters, in order."""
        own = {name: each for prior in self.optional for name, each in prior.layout(self.k, self.d).items()}
        return self.core_layout() | own

    def inherited(self, parents: Indices) -> Self:
        """The design whose component j has the priors of component `parents[j]`."""
        names = ("weights", "coefficients", "covariance", "shape", "warp")
        priors = {name: getattr(self, name).inherited(parents) for name in names}
        optional = tuple(prior.inherited(parents) for prior in self.optional)
        return replace(self, k=parents.size, optional=optional, **priors)
