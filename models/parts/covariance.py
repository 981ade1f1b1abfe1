"""Sigma under a named structure or the pooled prior."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.custom_samplers.parts import Part as CompiledPart
from mixzoo.custom_samplers.parts.covariance import ConjugateCovariance
from mixzoo.custom_samplers.state import SHARED_AXES, UNROTATED, CovariancePrior, Design
from mixzoo.models.distributions.matrices import InverseWishart, Orientation
from mixzoo.models.family import Tensor
from mixzoo.models.parts import Dims, Part, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter, register
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot
from mixzoo.models.simulation import outer

MAX_LOG_POOLING = math.log(1000)
_NAMED_SCALE = 0.1  # a named structure's prior scatter, as a share of one row's in a k-th of the volume
_MATRIX = ("feature", "feature_bis")


class Covariance(Part):
    @property
    def matrices(self) -> set[str]:
        """The variables that make up Sigma."""
        return self.dims().keys() - {"log_pooling", "pooled_scale"}

    def dims(self) -> Dims:
        structure = self.spec.structure
        dims: Dims = {
            "Sigma": ("component", *_MATRIX),
            self.spec.variable(structure.parameter): structure.dims,
        }
        if structure.axes != UNROTATED:
            dims["orientation"] = ("component", "feature", "axis")[structure.axes == SHARED_AXES :]
        return dims | ({"log_pooling": (), "pooled_scale": _MATRIX} if self.spec.pooled else {})

    def default_priors(self) -> dict[str, Prior]:
        spec, k, d = self.spec, self.spec.k, self.spec.d
        if spec.pooled:
            text = "InverseWishart(v, v pooled_scale), v = d + exp(log_pooling),"
            # Too few rows leave directions with no scatter, where a learned scale would fall to 0.
            learned = spec.counted > d + k
            return {
                "Sigma": Prior("Pooled", text=text, standardised=True),
                "log_pooling": Prior("Uniform", {"lower": 0.0, "upper": MAX_LOG_POOLING}),
                "pooled_scale": Prior("Wishart", {"nu": d, "V": np.eye(d) / d})
                if learned
                else fixed(0.5 * np.eye(d)),
            }
        # Where all columns share one scale, the prior must not swamp the narrowest.
        size = _NAMED_SCALE * k ** (-2 / d) * spec.frame.narrowest**2
        if spec.structure.full:
            return {
                "Sigma": Prior(
                    "InverseWishart", {"nu": d + 2.0, "scale": size * np.eye(d)}, standardised=True
                )
            }
        return {"variances": Prior("InverseGamma", {"alpha": 1.5, "beta": size / 2}, standardised=True)}

    def slots(self) -> list[Slot]:
        spec, structure = self.spec, self.spec.structure
        support, kind = ("matrix", "InverseWishart") if structure.full else ("interval", "InverseGamma")
        own = Slot(structure.parameter, spec.shape_of(spec.variable(structure.parameter)), support, (kind,))
        upper = [Slot("log_pooling", (), "real", ()), Slot("pooled_scale", (spec.d, spec.d), "matrix", ())]
        return [own, *upper * spec.pooled]

    def counts(self, values: Values) -> dict[str, float]:
        """Pooled covariances count by how far the data outweigh the pooling."""
        k, d, structure = self.spec.k, self.spec.d, self.spec.structure
        if not self.spec.pooled:
            return {structure.parameter: structure.count_sizes(k, d) + structure.count_angles(k, d)}
        rows = self.spec.row_weights.sum() * values["weights"]
        freedom = np.mean(rows / (rows + d + np.exp(values["log_pooling"])))
        return {"Sigma": (1 + (k - 1) * freedom) * d * (d + 1) / 2}

    def quantities(self) -> dict[str, str]:
        return {
            self.spec.structure.parameter: "sigma",
            "log_pooling": "log_pooling",
            "pooled_scale": "pooled_scale",
        }

    def held_with(self, held: Collection[str]) -> set[str]:
        return set() if self.matrices.isdisjoint(held) else self.matrices | {"log_pooling"}

    def _declare_sigma(self, stretch: Tensor) -> Tensor:
        spec, structure, d = self.spec, self.spec.structure, self.spec.d
        prior, squares = spec.priors[structure.parameter], stretch[:, :, None] * stretch[:, None, :]
        if spec.pooled:
            v = d + pt.exp(declare_parameter(spec, "log_pooling"))
            scale = v * declare_parameter(spec, "pooled_scale") * squares
            return declare_parameter(spec, "Sigma", InverseWishart.dist(v, scale))
        unit = stretch[0] if prior.standardised and not spec.frame.moves else np.ones(d)
        dist = None
        if prior.kind == "InverseWishart":
            own_unit = squares if prior.standardised and not structure.shared else unit[:, None] * unit
            dist = InverseWishart.dist(prior["nu"], prior["scale"] * own_unit)
        elif prior.kind == "InverseGamma":
            dist = pm.InverseGamma.dist(
                prior["alpha"], prior["beta"] * (unit[0] if structure.spherical else unit) ** 2
            )
        Sigma = declare_parameter(spec, structure.parameter, dist)
        if structure.full and not structure.shared:
            return Sigma
        if not structure.full:
            variances = Sigma[..., None, None] if structure.spherical else Sigma[..., None, :]
            axes = pt.as_tensor(np.eye(d))
            if "orientation" in spec.dims:
                axes = register(
                    "orientation", Orientation.dist(d), spec.shape_of("orientation"), spec.dims["orientation"]
                )
            Sigma = (axes * variances) @ axes.mT
        Sigma = Sigma * (squares if spec.frame.moves else np.ones((spec.k, 1, 1)))
        return pm.Deterministic("Sigma", Sigma, dims=spec.dims["Sigma"])

    def declare(self, scope: Scope) -> None:
        scope.values["Sigma"] = self._declare_sigma(scope.units[1])

    def design(self, held: Collection[str]) -> dict[str, Any]:
        spec, k, d, structure = self.spec, self.spec.k, self.spec.d, self.spec.structure
        prior = spec.priors[structure.parameter]
        stretch = np.ones(d) if prior.standardised else spec.frame.given_units[1]
        dof, scale, shape, rate = np.zeros(k), np.zeros((k, d, d)), np.zeros((k, d)), np.zeros((k, d))
        if prior.kind == "InverseWishart":
            dof[:], scale[:] = prior["nu"], prior["scale"] / outer(stretch)
        elif prior.kind == "InverseGamma":
            alpha, beta = (
                prior[name][..., None] if structure.spherical else prior[name] for name in ("alpha", "beta")
            )
            shape[:], rate[:] = alpha, beta / stretch**2
        free = self.is_free(structure.parameter, held)
        if prior.is_fixed and "orientation" in spec.dims:
            raise ValueError(
                f"{spec.covariance} cannot have fixed variances; give them a tight InverseGamma prior."
            )
        lowered = CovariancePrior(
            free=free,
            full=structure.full,
            shared=structure.shared,
            spherical=structure.spherical,
            axes=structure.axes,
            pooled=spec.pooled,
            learns_pooling=free and self.is_free("log_pooling", held),
            learns_scale=self.is_free("pooled_scale", held),
            max_log_pooling=MAX_LOG_POOLING,
            dof=dof,
            scale=scale,
            variance_shape=shape,
            variance_rate=rate,
        )
        return {"covariance": lowered}

    def compiled(self) -> CompiledPart:
        return ConjugateCovariance()

    def start(self, design: Design, views: Views) -> None:
        views["sigma"][:] = views["orientation"][:] = views["pooled_scale"][:] = np.eye(self.spec.d)
        views["variances"][:], views["log_pooling"][:] = 1.0, 3.0

    def _unit(self, stretch: np.ndarray) -> np.ndarray:
        """A structure's own parameters are in the data's units, unless those move with the warp."""
        return np.ones(self.spec.d) if self.spec.frame.moves else stretch.reshape(-1, self.spec.d)[0]

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        structure, sigma, axes, unit = (
            self.spec.structure,
            views["sigma"],
            views["orientation"],
            self._unit(units[1]),
        )
        values = {
            "Sigma": (sigma + sigma.mT) * (0.5 * outer(units[1])),
            "Sigma_shared": sigma[..., 0, :, :] * outer(unit),
            "orientation": axes[..., 0, :, :] if structure.axes == SHARED_AXES else axes,
            "log_pooling": views["log_pooling"][..., 0],
            "pooled_scale": views["pooled_scale"],
        }
        if not structure.full:
            variances = views["variances"] * unit**2
            variances = variances[..., 0, :] if structure.shared else variances
            values["variances"] = variances[..., 0] if structure.spherical else variances
        return values

    def write(self, values: Values, views: Views) -> None:
        stretch = self.spec.frame.units(views["warp"])[1]
        unit = self._unit(stretch)
        if "log_pooling" in values:
            views["log_pooling"][..., 0] = values["log_pooling"]
        if "pooled_scale" in values:
            views["pooled_scale"][:] = values["pooled_scale"]
        if "orientation" in values:
            views["orientation"][:] = self.per_component("orientation", values)
        if "variances" in values:
            variances = self.per_component("variances", values)
            views["variances"][:] = (
                variances[..., None] if self.spec.structure.spherical else variances
            ) / unit**2
            axes = views["orientation"] if views["orientation"].size else np.eye(self.spec.d)
            views["sigma"][:] = (axes * views["variances"][..., None, :]) @ axes.mT
        if "Sigma_shared" in values:
            views["sigma"][:] = self.per_component("Sigma_shared", values) / outer(unit)
        if "Sigma" in values:
            views["sigma"][:] = values["Sigma"] / outer(stretch)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        prior = design.covariance
        return [views["sigma"], prior.dof, prior.scale, prior.variance_shape, prior.variance_rate]
