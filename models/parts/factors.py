"""Sigma[j] = volume[j] (loadings[j] loadings[j]' + diag(variances)); `compact/loadings.py` has the prior."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from mixzoo.custom_samplers.compact.parameters import FactorPrior
from mixzoo.custom_samplers.design import Design
from mixzoo.models.family import Scalar, Tensor
from mixzoo.models.low_rank import LowRank
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Request, Units, Values, Views
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.variables import declare_parameter, register
from mixzoo.models.parts.volume import VolumeCovariance
from mixzoo.models.principal import principal_components
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot

_SPARE_FACTORS, _MOST_FACTORS = 2, 16
_FRACTION = Scalar("sharing", Prior("Beta"), 0.5, support=(0.0, 1.0), limits=(0.0, 1.0))
_LOADINGS = ("loadings", "common_loadings")
# With few rows for the columns, the posterior would rather shrink the centres to 0 and let factors take up the
# groups. A fixed strength forbids that, unless a latent scale can mimic a larger one.
FEW_ROWS, STEADY_FAMILY, STEADY_PRIORS = 100, "gaussian", {"mu_strength": 1.0}


class FactorCovariance(VolumeCovariance):
    bulky = _LOADINGS

    def prepared(self, request: Request) -> Any:
        """With "auto" there are a few more factors than the table shows, and the prior shrinks the spare ones."""
        spec, factors = super().prepared(request), request.options.get("factors", "auto")
        if not spec.compact:
            raise ValueError(
                f'covariance="factor" needs a family that is normal given a latent, which {spec.family_name} is '
                "not. Choose another family, or cluster some principal components."
            )
        if isinstance(factors, str) and factors == "auto":
            shown = principal_components(spec.observed).distinct
            factors = min(shown + _SPARE_FACTORS, _MOST_FACTORS, max(spec.d - 1, 1))
        if isinstance(factors, bool) or not isinstance(factors, Integral) or not 1 <= int(factors) <= spec.d:
            raise ValueError(f'factors must be "auto" or a whole number from 1 to {spec.d}; got {factors!r}.')
        steady = spec.family_name == STEADY_FAMILY and request.priors.keys() & {"mu", *STEADY_PRIORS}
        caution = (
            f"With {spec.n} rows in {spec.d:,} columns, factors may take up the groups. The {STEADY_FAMILY} family "
            f"with priors={STEADY_PRIORS} resists that, and is what cluster takes if no family is given."
        )
        at_risk = spec.wide and spec.n < FEW_ROWS and not steady
        return replace(spec, factors=int(factors), cautions=(*spec.cautions, *[caution] * at_risk))

    @property
    def identified(self) -> list[str]:
        """Loadings can turn freely, so no one of them is."""
        return [*super().identified, "sharing", "factors"]

    def coords(self) -> dict[str, Any]:
        return {"factor": range(self.spec.factors)}

    def dims(self) -> Dims:
        loadings = {"loadings": ("component", "feature", "factor"), "common_loadings": ("feature", "factor")}
        return super().dims() | loadings | {"shrinkage": ("factor",), "sharing": (), "factors": ()}

    def default_priors(self) -> dict[str, Prior]:
        shapes = np.where(np.arange(self.spec.factors) == 0, 2.0, 3.0)
        return super().default_priors() | {
            "shrinkage": Prior("Gamma", {"alpha": shapes, "beta": 1.0}),
            "sharing": Prior("Beta", {"alpha": 1.0, "beta": 1.0}),
        }

    def slots(self) -> list[Slot]:
        shrinkage = Slot("shrinkage", (self.spec.factors,), "interval", ("Gamma",))
        return [*super().slots(), shrinkage, Slot("sharing", (), "interval", ("Beta",), _FRACTION)]

    def counts(self, values: Values) -> dict[str, float]:
        """Loadings count by how far the data outweigh their prior."""
        spec, tau = self.spec, np.cumprod(values["shrinkage"])
        rows = spec.row_weights.sum() * values["weights"][:, None]
        own = rows / (rows + tau / (1 - values["sharing"]))
        passed_on = (rows * (1 - own)).sum(axis=0)
        common = passed_on / (passed_on + tau / values["sharing"])
        free = own.sum(axis=0) + common * (rows * (1 - own) ** 2).sum(axis=0) / (passed_on + 1e-300)
        return super().counts(values) | {"shrinkage": float(free @ (spec.d - np.arange(spec.factors)))}

    def quantities(self) -> dict[str, str]:
        return super().quantities() | {"shrinkage": "shrinkage", "sharing": "sharing"}

    def _is_shown(self, tau: Any) -> Any:
        """Whether a factor is strong enough for a table of this size to tell it from noise (Baik et al. 2005)."""
        return tau < np.sqrt(self.spec.counted * self.spec.d)

    def declare_matrices(self, stretch: Tensor) -> tuple[Tensor, Tensor]:
        spec, variances, volume = self.spec, Covariance.declare_base(self, stretch), self.declare_volume()
        tau, sharing = pt.cumprod(declare_parameter(spec, "shrinkage")), declare_parameter(spec, "sharing")
        pm.Deterministic("factors", self._is_shown(tau).sum().astype("float64"))
        loadings = pt.zeros(())
        for name, share in (("common_loadings", sharing), ("loadings", 1 - sharing)):
            dist = pm.Normal.dist(loadings, pt.sqrt(share * variances[:, None] / tau))
            loadings = register(name, dist, spec.shape_of(name), spec.dims[name])
        Sigma = volume[:, None, None] * (loadings @ loadings.mT + pt.eye(spec.d) * variances)
        return Sigma, volume[:, None] * ((loadings**2).sum(axis=-1) + variances)

    def factor_prior(self) -> FactorPrior:
        shrinkage, sharing = self.spec.priors["shrinkage"], self.spec.priors["sharing"]
        columns = [
            shrinkage.arguments.get(name, 1.0) * np.ones(self.spec.factors) for name in ("alpha", "beta")
        ]
        beta = [sharing["alpha"], sharing["beta"]] if sharing.kind == "Beta" else []
        return FactorPrior(np.column_stack(columns), np.array(beta))

    def start(self, design: Design, views: Views) -> None:
        """With every factor free to grow."""
        super().start(design, views)
        views["shrinkage"][:], views["sharing"][:] = 1.1, 0.9

    def stored(self, views: Views) -> LowRank:
        return LowRank(views["variances"], views["loadings"].mT * np.sqrt(views["volume"])[..., None, None])

    def sigma_of(self, values: Values) -> np.ndarray | LowRank:
        """Where the units move with a warp, each column's total variance gives them."""
        if not self.spec.wide:
            return values["Sigma"]
        loadings, variances = values["loadings"], values["variances"][..., None, :]
        stretch = np.sqrt(values["column_variances"] / (np.vecdot(loadings, loadings) + variances))
        return LowRank(variances, loadings).stretched(stretch)

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        unit, shown = self.unit(units[1])[:, None], self._is_shown(views["shrinkage"].cumprod(axis=-1))
        upper = {
            "shrinkage": views["shrinkage"],
            "sharing": views["sharing"][..., 0],
            "factors": shown.sum(axis=-1, dtype=float),
        }
        return super().read(views, units) | upper | {name: views[name].mT * unit for name in _LOADINGS}

    def write_base(self, values: Values, views: Views, unit: np.ndarray) -> None:
        super().write_base(values, views, unit)
        for name in values.keys() & set(_LOADINGS):
            views[name][:] = values[name].mT / unit
        views["shrinkage"][:] = values.get("shrinkage", views["shrinkage"])
        views["sharing"][..., 0] = values.get("sharing", views["sharing"][..., 0])

    def average(self, draws: Views, mean: Views) -> None:
        """Each draw's loadings are turned to face the last one's."""
        weights = np.sqrt(draws["volume"] / mean["volume"])[..., None, None] / len(draws["volume"])
        target, total = draws["loadings"][-1] / mean["variances"][:, None], np.zeros(mean["loadings"].shape)
        for loadings, weight in zip(draws["loadings"], weights, strict=True):
            left, _, right = np.linalg.svd(target @ loadings.mT)
            total += weight * left @ right @ loadings
        mean["loadings"][:], mean["common_loadings"][:] = total, total.mean(axis=0)
