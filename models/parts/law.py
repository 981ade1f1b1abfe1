"""The family's law: its shape parameter, and its latent."""

from collections.abc import Collection
from typing import Any

import numpy as np

from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.laws.normal import NORMAL
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.law import NormalMixture
from mixzoo.models.family import Scalar
from mixzoo.models.parts.scalar import ScalarPart
from mixzoo.models.row_data import RowData


class LawPart(ScalarPart):
    field = "shape"

    @property
    def scalars(self) -> list[Scalar]:
        return [self.spec.family.shape] if self.spec.family.shape else []

    @property
    def kernels(self) -> Law:
        spec = self.spec
        return NORMAL if spec.is_normal else spec.family.law(spec.d, spec.family_options)

    @property
    def has_conjugate_shape(self) -> bool:
        conjugate = self.kernels.conjugate
        return any(conjugate and self.spec.priors[s.name].kind == conjugate[0] for s in self.scalars)

    def held_with(self, held: Collection[str]) -> set[str]:
        latent = self.spec.latent
        return {"z", *self.dims()} if latent and latent.name in held else set()

    def design(self, held: Collection[str]) -> dict[str, Any]:
        law = self.kernels
        return super().design(held) | {
            "mixing": np.array(law.mixing or np.zeros((2, 3)), float),
            "resolved_q": law.resolved_q if self.has_conjugate_shape else np.inf,
            "ridge": np.array(law.ridge, float),
        }

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [NormalMixture()]
