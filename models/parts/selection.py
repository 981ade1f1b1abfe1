"""select_columns=True: a column may be the same in all components, given the relevant ones.

    inclusion ~ Beta(1, 1)
    relevant[c] ~ Bernoulli(inclusion)
    (own_mu[j], own_Sigma[j]) ~ the normal-inverse-Wishart that `priors` gives
    (common_mu, common_Sigma) ~ a firmer one; see `_firmer`

Component j has its own law in the relevant columns, and the common regression of the others on those (Raftery and
Dean, "Variable selection for model-based clustering"). That is again a law of the family, with `mu` and `Sigma`.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.selection import SelectedCovariance, SelectionPrior, composed
from mixzoo.models.family import Family, Scalar
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.variables import declare_parameter, register
from mixzoo.models.principal import standardised
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot
from mixzoo.models.row_data import RowData
from mixzoo.models.simulation import outer

_matrices, _stats = OnDemand("mixzoo.models.distributions.matrices"), OnDemand("scipy.stats")
#: The prior's scale is the data's correlation matrix, a little shrunk, times so many rows. A column then pays about
#: what BIC would charge for its regression in each component.
_PRIOR_ROWS, _SPARE_DOF, _SHRINKAGE = 2.0, 3.0, 0.01
_FIXED = 1e30  # the strength of a coefficient that is not free
_CHANCE = Scalar("inclusion", Prior("Beta", {"alpha": 1.0, "beta": 1.0}), 0.5, support=(0.0, 1.0))
_KINDS = ("own", "common")


def can_select(family: Family) -> bool:
    return family.has_marginals and not family.warp.scalars


def _firmer(dof: float, scale: np.ndarray) -> tuple[float, np.ndarray]:
    """The common prior, whose mean precision is the inverse of this one's mean.

    A weak inverse Wishart expects d columns to all but determine each other. In many columns that would shrink the
    common matrix, and the latent scale of a family with tails would run away to make up for it.
    """
    d = len(scale)
    return dof + 2 * d, scale * (dof + 2 * d) / max(dof - d - 1, 1)


class SelectedColumns(Covariance):
    declares_centres = True

    @property
    def _names(self) -> list[str]:
        return ["Sigma", *self.spec.parts.centres.rows]

    def prepared(self, request: Request) -> Any:
        spec = self.spec
        clashes = {
            f"the {spec.family_name} family": not can_select(spec.family),
            f"covariance={spec.covariance!r}": spec.covariance not in ("pooled", "VVV"),
            "a range for k": spec.k_range,
            "marginalize=True": spec.marginalize,
            "regress_on": request.options.get("regress_on") is not None,
        }
        for clash in (name for name, clashing in clashes.items() if clashing):
            raise ValueError(f"select_columns=True does not work with {clash}. Leave one out.")
        return Covariance(replace(spec, covariance="VVV")).prepared(request)

    def dims(self) -> Dims:
        return super().dims() | {"relevant": ("feature",), "inclusion": ()}

    def unreported(self) -> Dims:
        own = {name: self.spec.dims[name] for name in self._names}
        return {f"{kind}_{name}": dims[kind == "common" :] for kind in _KINDS for name, dims in own.items()}

    def default_priors(self) -> dict[str, Prior]:
        y, d = standardised(self.spec.observed), self.spec.d
        scale = _PRIOR_ROWS * (y.T @ y / len(y) + _SHRINKAGE * np.eye(d))
        matrices = Prior("InverseWishart", {"nu": d + _SPARE_DOF, "scale": scale}, standardised=True)
        return {"Sigma": matrices, "inclusion": _CHANCE.prior}

    def slots(self) -> list[Slot]:
        return [*super().slots(), Slot("inclusion", (), "interval", ("Beta",), _CHANCE)]

    def check_priors(self) -> None:
        design = self._conjugate_design()
        lowered = {"Sigma": [design["covariance"].dof, design["covariance"].scale]} | {
            name: [design["coefficients"].mean[row], design["coefficients"].strength[row]]
            for name, row in self.spec.parts.centres.rows.items()
        }
        for name, arguments in lowered.items():
            kind, prior = "InverseWishart" if name == "Sigma" else "ConjugateNormal", self.spec.priors[name]
            if prior.kind != kind or prior.links or any((each != each[0]).any() for each in arguments):
                raise ValueError(
                    f"With select_columns=True, the prior for {name!r} must be one mixzoo.{kind} for all "
                    f"components, with constant arguments; got {prior}."
                )

    def counts(self, values: Values) -> dict[str, float]:
        """Less the centres that the other columns lack."""
        (k, d), r = (self.spec.k, self.spec.d), float(np.mean(values["relevant"])) * self.spec.d
        lacking = (k - 1) * (d - r) * len(self.spec.parts.centres.rows)
        return {"Sigma": (d * (d + 1) + (k - 1) * r * (r + 1)) / 2 - lacking}

    def quantities(self) -> dict[str, str]:
        return {"Sigma": "sigma", "inclusion": "inclusion"}

    def held_with(self, held: Collection[str]) -> set[str]:
        together = {*self._names, *self.unreported(), "relevant"}
        return set() if together.isdisjoint(held) else together

    def own_quantities(self, name: str) -> set[str] | None:
        return None

    def _conjugate_design(self) -> dict[str, Any]:
        return super().design(()) | self.spec.parts.centres.design(())

    def _in_units(self) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, float]]]:
        """Both priors' degrees of freedom and scale, and each vector's mean and strength, in the data's units."""
        own, (shift, stretch) = self._prior(), self.spec.frame.given_units
        vectors = [
            (own.mean[row] * stretch + shift * (row == 0), own.prior[0, row, row])
            for row in self.spec.parts.centres.rows.values()
        ]
        return own.dof, own.prior[:, 2:, 2:] * outer(stretch), vectors

    def declare(self, scope: Scope) -> None:
        spec, (dofs, scales, vectors), laws = self.spec, self._in_units(), []
        relevant = pm.Bernoulli("relevant", declare_parameter(spec, "inclusion"), dims="feature")

        def variable(name: str, dist: Any) -> Any:
            dims = self.unreported()[name]
            return register(name, dist, tuple(len(spec.coords[dim]) for dim in dims), dims)

        for kind, dof, scale in zip(_KINDS, dofs, scales, strict=True):
            laws.append([Sigma := variable(f"{kind}_Sigma", _matrices.InverseWishart.dist(dof, scale))])
            for name, (mean, strength) in zip(self._names[1:], vectors, strict=True):
                laws[-1].append(variable(f"{kind}_{name}", pm.MvNormal.dist(mean, cov=Sigma / strength)))
        own, common = laws
        common[0] = pt.specify_shape(common[0], (spec.d, spec.d))
        found = composed(relevant * np.eye(spec.d), own, common, pt.linalg.solve)
        for name, value in zip(self._names, found, strict=True):
            scope.values[name] = pm.Deterministic(name, value, dims=spec.dims[name])

    def draw_unreported(self, values: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """What the components do not use follows the prior."""
        (dof, scale, vectors), (k, d) = self._in_units(), (self.spec.k, self.spec.d)
        kinds = [0] * k + [1]
        Sigma = np.reshape([_stats.invwishart.rvs(dof[at], scale[at], 1, rng) for at in kinds], (k + 1, d, d))
        spare = [Sigma] + [
            mean + np.matvec(np.linalg.cholesky(Sigma / strength), rng.normal(size=(k + 1, d)))
            for mean, strength in vectors
        ]
        used, relevant = [values[name] for name in self._names], np.diag(values["relevant"])
        own = composed(relevant, used, [each[:k] for each in spare])
        common = composed(relevant, [each[k] for each in spare], [each[0] for each in used])
        return dict(zip(self.unreported(), [*own, *common], strict=True))

    def _prior(self) -> SelectionPrior:
        spec, design = self.spec, self._conjugate_design()
        centres, matrices, (shift, stretch) = (
            design["coefficients"],
            design["covariance"],
            spec.frame.given_units,
        )
        prior, dof, mean = np.zeros((2, spec.d + 2, spec.d + 2)), np.zeros(2), centres.mean[:, 0].copy()
        prior[:, [0, 1], [0, 1]] = np.where(centres.free, centres.strength[:, 0], _FIXED)
        dof[0], prior[0, 2:, 2:] = matrices.dof[0], matrices.scale[0]
        dof[1], prior[1, 2:, 2:] = _firmer(dof[0], matrices.scale[0])
        if not spec.family.location:
            mean[0] = (spec.frame.origin - shift) / stretch
        chance = np.array(
            [spec.priors["inclusion"].arguments.get(key, 1.0) for key in ("alpha", "beta")], float
        )
        return SelectionPrior(chance, prior, dof, mean, centres.free)

    def design(self, held: Collection[str]) -> dict[str, Any]:
        design = self._conjugate_design()
        centres = design["coefficients"]
        return {
            "covariance": replace(design["covariance"], free=False),
            "coefficients": replace(centres, free=0 * centres.free, strength=0 * centres.strength),
            "optional": (self._prior(),),
        }

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [SelectedCovariance(False, "relevant" not in held, self.is_free("inclusion", held))]

    def start(self, design: Design, views: Views) -> None:
        super().start(design, views)
        views["relevant"][:], views["inclusion"][:] = 0.0, 0.5

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        return super().read(views, units) | {
            "relevant": views["relevant"].round().astype(np.int64),
            "inclusion": views["inclusion"][..., 0],
        }

    def write(self, values: Values, views: Views) -> None:
        if "Sigma" not in values and self.unreported().keys() <= values.keys():  # a point of the PyMC model
            own, common = ([values[f"{kind}_{name}"] for name in self._names] for kind in _KINDS)
            found = composed(np.diag(values["relevant"]), own, common)
            values = {**values, **dict(zip(self._names, found, strict=True))}
            self.spec.parts.centres.write(values, views)
        super().write(values, views)
        views["relevant"][:] = values.get("relevant", views["relevant"])
        views["inclusion"][..., 0] = values.get("inclusion", views["inclusion"][..., 0])
