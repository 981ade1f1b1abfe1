"""The skewed power exponential's parts. Its psi is R inv(L) drift, for the kernels' sigma = L L' and a rotation R."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.design import CoefficientPrior
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.power import PowerExponential
from mixzoo.custom_samplers.state import DRIFT
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import pt
from mixzoo.models.parts import Units, Values, Views
from mixzoo.models.parts.centres import Centres
from mixzoo.models.parts.law import LawPart
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot, read_prior
from mixzoo.models.row_data import RowData
from mixzoo.models.simulation import matrix_root, outer

_TYPICAL_SKEW = 8.0  # the prior's root mean square of |psi|, in any dimension


def polar_rotation(lower: np.ndarray) -> np.ndarray:
    """The orthogonal R for which lower @ R.T is the symmetric root. Stable however unequal the columns' units."""
    left, _, right = np.linalg.svd(lower)
    return left @ right


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


class TiltedCentres(Centres):
    def default_priors(self) -> dict[str, Prior]:
        priors = super().default_priors()
        del priors["psi_strength"]
        normal = Prior("Normal", {"mu": 0.0, "sigma": _TYPICAL_SKEW / math.sqrt(self.spec.d)})
        return priors | {"psi": normal if self.spec.family_options["skew"] else fixed(0.0)}

    def slots(self) -> list[Slot]:
        return [
            replace(slot, compiled=("Normal",)) if slot.name == "psi" else slot for slot in super().slots()
        ]

    def read_prior(self, slot: Slot, given: Any) -> Prior:
        """The kernels know only the prior of psi that does not depend on which root of Sigma is taken."""
        if slot.name != "psi":
            return read_prior(slot, given)
        if not self.spec.family_options["skew"]:
            raise ValueError("skew=False fixes 'psi' at 0, so it takes no prior. Drop one of the two.")
        prior = read_prior(slot, given)
        if prior.kind == "Normal" and (
            prior.links
            or prior["mu"].any()
            or np.ptp(np.broadcast_to(prior["sigma"], slot.shape), axis=1).any()
        ):
            return read_prior(replace(slot, compiled=()), given)
        return prior

    def held_with(self, held: Collection[str]) -> set[str]:
        """The kernels move Sigma with eta, not psi, held fixed."""
        prior = self.spec.priors["psi"]
        pinned = "psi" in held or (prior.is_fixed and prior["value"].any())
        return self.spec.parts.covariance.matrices if pinned else set()

    def own_quantities(self, name: str) -> set[str] | None:
        return {"drift", "sigma"} if name == "psi" else super().own_quantities(name)

    def stand_in(self, name: str) -> Prior:
        return self.default_priors()[name] if name == "psi" else super().stand_in(name)

    def stand_in_log_density(self, name: str, value: Tensor) -> Tensor:
        return -0.5 * (value**2).sum() / self.stand_in(name)["sigma"] ** 2 if name == "psi" else 0.0

    def symbolic(self, views: Views, units: Units) -> dict[str, Tensor]:
        """psi = inv(sqrt(Sigma)) drift, in the data's units."""
        values = super().read(views, units)
        sizes, axes = pt.linalg.eigh(views["sigma"] * outer(units[1]))
        along = (axes * values["psi"][..., None]).sum(axis=-2) / pt.sqrt(sizes)
        return values | {"psi": (axes * along[..., None, :]).sum(axis=-1)}

    def lower_vector(self, prior: Prior, row: int, into: CoefficientPrior) -> None:
        if row == DRIFT and prior.kind == "Normal":
            into.strength[row] = np.broadcast_to(prior["sigma"], (self.spec.k, self.spec.d))[:, 0] ** -2
        else:
            super().lower_vector(prior, row, into)

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        lower = matrix_root(views["sigma"])
        white = _solve(lower, views["coefficients"][..., DRIFT, :, :])
        return super().read(views, units) | {
            "psi": np.matvec(polar_rotation(units[1][..., None] * lower), white)
        }

    def write(self, values: Values, views: Views) -> None:
        super().write(values, views)
        if "psi" in values:
            lower = matrix_root(views["sigma"])
            rotation = polar_rotation(self.spec.frame.given_units[1][..., None] * lower)
            views["coefficients"][..., DRIFT, :, :] = np.matvec(lower, np.vecmat(values["psi"], rotation))

    def average(self, draws: Views, mean: Views) -> None:
        """Of eta, which the rows determine whatever sigma is."""
        eta = _solve(draws["sigma"], draws["coefficients"][:, DRIFT]).mean(axis=0)
        mean["coefficients"][DRIFT] = np.matvec(mean["sigma"], eta)


class PowerLaw(LawPart):
    def average(self, draws: Views, mean: Views) -> None:
        """Under heavy tails, sigma's size follows beta over orders of magnitude. Their product is what to average."""

        def log_spread(views: Views) -> np.ndarray:
            size = self.spec.family.typical_size(views["shape"], self.spec.d)
            return np.linalg.slogdet(views["sigma"])[1] / self.spec.d + np.log(size)

        factor = np.exp(log_spread(draws).mean(axis=0) - log_spread(mean))
        mean["sigma"] *= factor[:, None, None]
        mean["coefficients"][DRIFT] *= factor[:, None]  # which keeps eta

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [PowerExponential()]
