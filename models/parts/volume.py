"""The structures in which a volume multiplies a base B.

With a volume for each component, Sigma = volume B, and B is shared. With one for all, Sigma = volume B / |B|**(1 / d),
and each component has its own B. Either way only Sigma is identified.
"""

from collections.abc import Iterator

import numpy as np

from mixzoo.custom_samplers.covariance_parameters import VolumePrior
from mixzoo.custom_samplers.design import EQUAL_VOLUME, Design
from mixzoo.custom_samplers.layout import OptionalPrior
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Units, Values, Views
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot


def _mean_in_logs(values: np.ndarray) -> np.ndarray:
    return np.exp(np.log(values).mean(axis=-1))


class VolumeCovariance(Covariance):
    @property
    def _equal(self) -> bool:
        return self.spec.structure.volume == EQUAL_VOLUME

    def dims(self) -> Dims:
        return super().dims() | {"volume": () if self._equal else ("component",)}

    def default_priors(self) -> dict[str, Prior]:
        rate = self.typical_size / 2 if self._equal else 1.0
        return super().default_priors() | {
            "volume": Prior("InverseGamma", {"alpha": 1.5, "beta": rate}, standardised=self._equal)
        }

    def slots(self) -> list[Slot]:
        return [*super().slots(), Slot("volume", self.spec.shape_of("volume"), "interval", ("InverseGamma",))]

    def check_priors(self) -> None:
        spec, priors = self.spec, self.spec.priors
        for name in self.matrices.union([spec.structure.parameter]) & priors.keys():
            if priors[name].is_fixed and name != "sharing":
                raise ValueError(f"{spec.covariance} cannot have {name!r} fixed; give it a tight prior.")
        base = priors[spec.structure.parameter]
        if (
            self._equal
            and base.kind == "InverseGamma"
            and np.ptp(np.atleast_1d(base["alpha"]), axis=-1).any()
        ):
            raise ValueError(
                f"Under {spec.covariance}, the prior of the variances needs one alpha for all columns."
            )

    def counts(self, values: Values) -> dict[str, float]:
        """One size is in both the volume and the base."""
        return super().counts(values) | {"volume": (1 - self.spec.k) * (1 if self._equal else -1)}

    def quantities(self) -> dict[str, str]:
        return super().quantities() | {"volume": "sigma"}

    def own_quantities(self, name: str) -> set[str] | None:
        return None

    def _volume_unit(self, stretch: np.ndarray) -> float:
        return float(_mean_in_logs(self.unit(stretch) ** 2)) if self._equal else 1.0

    def declare_volume(self) -> Tensor:
        prior, dist = self.spec.priors["volume"], None
        if prior.standardised:
            dist = pm.InverseGamma.dist(
                prior["alpha"], prior["beta"] * self._volume_unit(self.spec.frame.given_units[1])
            )
        return declare_parameter(self.spec, "volume", dist)

    def declare_base(self, stretch: Tensor) -> Tensor:
        base, volume, full = super().declare_base(stretch), self.declare_volume(), self.spec.structure.full
        if self._equal:
            sizes = pt.diagonal(pt.linalg.cholesky(base), axis1=-2, axis2=-1) ** 2 if full else base
            volume = volume * pt.exp(-pt.log(sizes).mean(axis=-1))
        return base * (volume[:, None, None] if full else volume[:, None])

    def _volume_prior(self) -> VolumePrior:
        prior, lowered = self.spec.priors["volume"], np.zeros((self.spec.k, 2))
        if prior.kind == "InverseGamma":
            unit = 1.0 if prior.standardised else self._volume_unit(self.spec.frame.given_units[1])
            lowered[:, 0], lowered[:, 1] = prior["alpha"], prior["beta"] / unit
        return VolumePrior(lowered, self._equal, prior.given)

    def optional_priors(self) -> Iterator[OptionalPrior]:
        yield from super().optional_priors()
        yield self._volume_prior()

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return [*super().traits(design, views), self._volume_prior().prior]

    def start(self, design: Design, views: Views) -> None:
        super().start(design, views)
        views["volume"][:] = views["base_size"][:] = 1.0

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        values, structure, volume = super().read(views, units), self.spec.structure, views["volume"]
        ratios = views["base_size"] / volume if self._equal else 1 / volume[..., 0]
        base = values[structure.variable] * (ratios[..., None, None] if structure.full else ratios[..., None])
        volume = volume[..., 0] * self._volume_unit(units[1]) if self._equal else volume
        return values | {structure.variable: base, "volume": volume}

    def write_base(self, values: Values, views: Views, unit: np.ndarray) -> None:
        if "volume" not in values:
            return
        super().write_base(values, views, unit)
        full = self.spec.structure.full
        ratios = views["volume"][:] = self.per_component("volume", values) / self._volume_unit(unit)
        if self._equal:
            sizes = (
                np.exp(np.linalg.slogdet(views["sigma"])[1] / self.spec.d)
                if full
                else _mean_in_logs(views["variances"])
            )
            views["base_size"][:], ratios = sizes, ratios / sizes
        views["sigma" if full else "variances"][:] *= ratios[..., None, None] if full else ratios[..., None]
