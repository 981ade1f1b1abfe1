"""Parts that move a row away from its component, by what else is known of it."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mixzoo.models.parts import Part, Request, Values
from mixzoo.models.row_data import RowOption

if TYPE_CHECKING:
    from mixzoo.models.spec import Spec

Rows = np.ndarray | slice  # of the fitted ones


class EffectPart(Part):
    option: ClassVar[type[RowOption]]
    is_nuisance: ClassVar[bool] = (
        True  # whether it is the same for all components, and `corrected` takes it out
    )

    def prepared(self, request: Request) -> "Spec":
        """Its moves need a law that is normal given w, and Sigma as a matrix."""
        spec, name = self.spec, self.option.name
        if not spec.family.has_marginals:
            raise ValueError(
                f"{name} does not work with the family {spec.family_name!r}. Choose another, such as t."
            )
        if spec.structure.factored:
            raise ValueError(
                f'{name} does not work with covariance="factor", which cluster chooses for wide data. Give '
                'covariance="pooled" or "VVI", or use fewer columns.'
            )
        if spec.counts and not spec.counts.values.all():
            raise ValueError(f"{name} does not work with counts of 0. Leave those rows out.")
        return replace(spec, compact=False)

    def removed(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        """Cells `x` of these rows, without the effect. `z` has their components."""
        raise NotImplementedError

    def applied(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        """The inverse of `removed`."""
        raise NotImplementedError


def effect_parts(spec: "Spec") -> list[EffectPart]:
    """In the order in which they are taken off a row."""
    return [part for part in spec.parts.added if isinstance(part, EffectPart)]


def without_effects(
    spec: "Spec", values: Values, x: np.ndarray, rows: Rows = slice(None), z: np.ndarray | None = None
) -> np.ndarray:
    """Given the rows' components `z`, their own slopes are taken out too."""
    for part in effect_parts(spec):
        if part.is_nuisance or z is not None:
            x = part.removed(values, x, rows, z)
    return x


def with_effects(spec: "Spec", values: Values, x: np.ndarray, rows: Rows, z: np.ndarray) -> np.ndarray:
    """Rows drawn from the components `z`, as these fitted rows would show them. Noise, which is k, has no effects."""
    moved = x
    for part in reversed(effect_parts(spec)):
        moved = part.applied(values, moved, rows, np.minimum(z, spec.k - 1))
    return np.where((z < spec.k)[:, None], moved, x)
