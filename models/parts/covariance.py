"""Sigma under a named structure or the pooled prior."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.compact.parameters import FactorPrior
from mixzoo.custom_samplers.covariance_parameters import PoolingPrior, UniformAxes
from mixzoo.custom_samplers.design import NO_VOLUME, SHARED_AXES, UNROTATED, CovariancePrior, Design
from mixzoo.custom_samplers.layout import OptionalPrior
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.compact import CompactCovariance
from mixzoo.custom_samplers.parts.covariance import ConjugateCovariance
from mixzoo.models.family import Tensor
from mixzoo.models.low_rank import LowRank
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts import Dims, Part, Request, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter, register
from mixzoo.models.principal import WIDE
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot
from mixzoo.models.row_data import RowData
from mixzoo.models.simulation import outer

_matrices = OnDemand("mixzoo.models.distributions.matrices")
MAX_LOG_POOLING = math.log(1000)
_NAMED_SCALE = 0.1  # a named structure's prior scatter, as a share of one row's in a k-th of the volume
#: So many priors together outweigh the rows on the overall size of a heavy-tailed component, and must suit it.
_WIDE_SIZE = 2.0
_MATRIX = ("feature", "feature_bis")
_MOST_COLUMNS_NAMED = 300  # for a model of wide data to have a variable Sigma, which pm.sample would store


class Covariance(Part):
    declares_centres = False  # together with Sigma, under priors of a fixed strength

    def prepared(self, request: Request) -> Any:
        """A diagonal is kept compact, unless some move or prior of a narrow table needs the matrix."""
        spec = self.spec
        if not (spec.structure.factored or np.array_equal(request.options.get("factors", "auto"), "auto")):
            raise ValueError(f'factors needs covariance="factor"; the covariance is {spec.covariance!r}.')
        plain = spec.intervals is None and request.priors.keys().isdisjoint(spec.family.vectors)
        wanted = spec.structure.factored or spec.d > WIDE or plain
        wanted &= not spec.k_range  # whose moves need the matrix
        spec = replace(spec, compact=spec.structure.is_diagonal and spec.family.has_marginals and wanted)
        stated = (request.options.get(name, "auto") for name in ("resolution", "limits"))
        found = spec.bounds is None and all(each is None or np.array_equal(each, "auto") for each in stated)
        # The probability of a box takes d x d matrices.
        return spec.with_points() if spec.wide and found else spec

    @property
    def matrices(self) -> set[str]:
        """The variables that make up Sigma."""
        return self.dims().keys() - {"log_pooling", "pooled_scale"}

    def upper_levels(self) -> dict[str, tuple[str, ...]]:
        return {"Sigma": ("log_pooling", "pooled_scale")}

    @property
    def identified(self) -> list[str]:
        return ["column_variances" if self.spec.wide else "Sigma"]

    def dims(self) -> Dims:
        structure = self.spec.structure
        whole = (
            {"column_variances": ("component", "feature")}
            if self.spec.wide
            else {"Sigma": ("component", *_MATRIX)}
        )
        dims: Dims = {**whole, structure.variable: structure.dims}
        if structure.axes != UNROTATED:
            dims["orientation"] = ("component", "feature", "axis")[structure.axes == SHARED_AXES :]
        return dims | ({"log_pooling": (), "pooled_scale": _MATRIX} if self.spec.pooled else {})

    @property
    def typical_size(self) -> float:
        """Where all columns share one scale, the prior must not swamp the narrowest."""
        k = 1 if self.spec.k_range else self.spec.k  # a prior that is the same for every k
        return _NAMED_SCALE * k ** (-2 / self.spec.d) * self.spec.frame.narrowest**2

    def default_priors(self) -> dict[str, Prior]:
        spec, k, d = self.spec, self.spec.k, self.spec.d
        if spec.pooled:
            text = "InverseWishart(v, v pooled_scale), v = d + exp(log_pooling),"
            # Too few rows leave directions with no scatter, where a learned scale would fall to 0.
            learned = spec.counted > d + min(spec.k_range, default=k)
            return {
                "Sigma": Prior("Pooled", text=text, standardised=True),
                "log_pooling": Prior("Uniform", {"lower": 0.0, "upper": MAX_LOG_POOLING}),
                "pooled_scale": Prior("Wishart", {"nu": d, "V": np.eye(d) / d})
                if learned
                else fixed(0.5 * np.eye(d)),
            }
        size = self.typical_size
        if spec.wide and spec.structure.volume == NO_VOLUME:
            size = _WIDE_SIZE * spec.frame.narrowest**2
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

    def own_quantities(self, name: str) -> set[str] | None:
        spec = self.spec
        return {"sigma"} if name in self.matrices and not (spec.frame.moves or spec.wide) else None

    def stand_in_log_density(self, name: str, value: Tensor) -> Tensor:
        stretch = np.tile(self.spec.frame.given_units[1], (self.spec.k, 1))
        return pm.logp(self._distribution(self.default_priors()[name], stretch), value).sum()

    def _distribution(self, prior: Prior, stretch: Tensor) -> Tensor | None:
        """Of the structure's parameter, where its prior is conjugate."""
        spec, structure = self.spec, self.spec.structure
        unit = stretch[0] if prior.standardised and not spec.frame.moves else np.ones(spec.d)
        if prior.kind == "InverseWishart":
            unit = stretch if prior.standardised and structure.variable == "Sigma" else unit
            return _matrices.InverseWishart.dist(prior.declared["nu"], prior.declared["scale"] * outer(unit))
        if prior.kind == "InverseGamma":
            return pm.InverseGamma.dist(
                prior.declared["alpha"],
                prior.declared["beta"] * (unit[0] if structure.spherical else unit) ** 2,
            )
        return None

    def declare_base(self, stretch: Tensor) -> Tensor:
        """The structure's parameter: matrices, or variances with a last axis for the columns."""
        spec, structure = self.spec, self.spec.structure
        dist = self._distribution(spec.priors[structure.parameter], stretch)
        base = declare_parameter(spec, structure.parameter, dist)
        return base[..., None] * np.ones(spec.d) if structure.spherical else base

    def declare_matrices(self, stretch: Tensor) -> tuple[Tensor, Tensor]:
        """Sigma, and its diagonal if it is compact."""
        spec, base = self.spec, self.declare_base(stretch)
        if spec.structure.full:
            return base, None
        axes = pt.eye(spec.d)
        if "orientation" in spec.dims:
            axes = register(
                "orientation",
                _matrices.Orientation.dist(spec.d),
                spec.shape_of("orientation"),
                spec.dims["orientation"],
            )
        return (axes * base[..., None, :]) @ axes.mT, base

    def _declare_sigma(self, stretch: Tensor) -> Tensor:
        spec, d = self.spec, self.spec.d
        if spec.pooled:
            v = d + pt.exp(declare_parameter(spec, "log_pooling"))
            scale = v * declare_parameter(spec, "pooled_scale") * outer(stretch)
            return declare_parameter(spec, "Sigma", _matrices.InverseWishart.dist(v, scale))
        Sigma, diagonal = self.declare_matrices(stretch)
        if spec.structure.variable == "Sigma":
            return Sigma
        Sigma = Sigma * (outer(stretch) if spec.frame.moves else np.ones((spec.k, 1, 1)))
        if spec.wide:
            diagonal = diagonal * (stretch**2 if spec.frame.moves else np.ones((spec.k, 1)))
            pm.Deterministic("column_variances", diagonal, dims=spec.dims["column_variances"])
        if spec.wide and d >= _MOST_COLUMNS_NAMED:
            return Sigma
        return pm.Deterministic("Sigma", Sigma, dims=("component", *_MATRIX))

    def declare(self, scope: Scope) -> None:
        scope.values["Sigma"] = self._declare_sigma(scope.units[1])

    def design(self, held: Collection[str]) -> dict[str, Any]:
        spec, k, d, structure = self.spec, self.spec.k, self.spec.d, self.spec.structure
        prior = spec.priors[structure.parameter]
        stretch = np.ones(d) if prior.standardised else spec.frame.given_units[1]
        side = 0 if spec.compact else d
        dof, scale, shape, rate = np.zeros(k), np.zeros((k, side, side)), np.zeros((k, d)), np.zeros((k, d))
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
            volume=structure.volume,
            side=side,
            pooled=spec.pooled,
            learns_pooling=free and self.is_free("log_pooling", held),
            learns_scale=self.is_free("pooled_scale", held),
            dof=dof,
            scale=scale,
            variance_shape=shape,
            variance_rate=rate,
        )
        return {"covariance": lowered, "optional": tuple(self.optional_priors())}

    def optional_priors(self) -> Iterator[OptionalPrior]:
        if self.spec.pooled:
            yield PoolingPrior(MAX_LOG_POOLING)
        if self.spec.structure.axes != UNROTATED:
            yield UniformAxes()
        if self.spec.compact:
            yield self.factor_prior()

    def factor_prior(self) -> FactorPrior:
        return FactorPrior(np.zeros((0, 2)), np.zeros(0))

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [CompactCovariance() if self.spec.compact else ConjugateCovariance()]

    def start(self, design: Design, views: Views) -> None:
        for name in ("sigma", "orientation", "pooled_scale"):
            if name in views and views[name].size:
                views[name][:] = np.eye(self.spec.d)
        views["variances"][:] = 1.0
        if self.spec.pooled:
            views["log_pooling"][:] = 3.0

    def unit(self, stretch: np.ndarray) -> np.ndarray:
        """(d,) A structure's own parameters are in the data's units, unless those move with the warp."""
        return np.ones(self.spec.d) if self.spec.frame.moves else stretch.reshape((-1, self.spec.d))[0]

    def stored(self, views: Views) -> LowRank:
        """Compact matrices in the kernels' units."""
        return LowRank(views["variances"], views["loadings"].mT)

    def stretched(self, views: Views, stretch: np.ndarray) -> np.ndarray | LowRank:
        """Sigma in other units."""
        if self.spec.compact:
            return self.stored(views).stretched(stretch)
        return (views["sigma"] + views["sigma"].mT) * (0.5 * outer(stretch))

    def sigma_of(self, values: Values) -> np.ndarray | LowRank:
        """From named values."""
        if not self.spec.wide:
            return values["Sigma"]
        return LowRank(values["column_variances"], np.zeros((*values["column_variances"].shape, 0)))

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        structure, unit, Sigma = self.spec.structure, self.unit(units[1]), self.stretched(views, units[1])
        values = {}
        if self.spec.pooled:
            values = {"log_pooling": views["log_pooling"][..., 0], "pooled_scale": views["pooled_scale"]}
        if not isinstance(Sigma, LowRank):
            values["Sigma"] = Sigma
        elif self.spec.wide:
            values["column_variances"] = Sigma.variances + np.vecdot(Sigma.loadings, Sigma.loadings)
        else:
            values["Sigma"] = Sigma.matrix()
        if structure.axes != UNROTATED:
            values["orientation"] = (
                views["orientation"][..., 0, :, :] if structure.axes == SHARED_AXES else views["orientation"]
            )
        if not structure.full:
            variances = (views["variances"][..., 0, :] if structure.shared else views["variances"]) * unit**2
            values["variances"] = variances[..., 0] if structure.spherical else variances
        elif structure.variable != "Sigma":
            values[structure.variable] = (
                views["sigma"][..., 0, :, :] if structure.shared else views["sigma"]
            ) * outer(unit)
        return values

    def write_base(self, values: Values, views: Views, unit: np.ndarray) -> None:
        structure = self.spec.structure
        if "orientation" in values:
            views["orientation"][:] = self.per_component("orientation", values)
        if "variances" in values:
            variances = self.per_component("variances", values)
            views["variances"][:] = (variances[..., None] if structure.spherical else variances) / unit**2
        elif structure.variable in values:
            views["sigma"][:] = self.per_component(structure.variable, values) / outer(unit)

    def write(self, values: Values, views: Views) -> None:
        stretch = self.spec.frame.units(views["warp"])[1]
        if "log_pooling" in values:
            views["log_pooling"][..., 0] = values["log_pooling"]
        if "pooled_scale" in values:
            views["pooled_scale"][:] = values["pooled_scale"]
        self.write_base(values, views, self.unit(stretch))
        if self.spec.compact:
            return
        if "Sigma" in values:
            views["sigma"][:] = values["Sigma"] / outer(stretch)
        elif "variances" in values:
            axes = views.get("orientation", np.eye(self.spec.d))
            views["sigma"][:] = (axes * views["variances"][..., None, :]) @ axes.mT

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        prior = design.covariance
        starts = views["variances"] if self.spec.compact else views["sigma"]
        return [starts, prior.dof, prior.scale, prior.variance_shape, prior.variance_rate]
