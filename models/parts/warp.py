"""A monotone map that the columns go through before the law. This one is the identity."""

from typing import ClassVar

import numpy as np

from mixzoo.models.family import Component, Scalar
from mixzoo.models.on_demand import pt
from mixzoo.models.parts import Scope, Values, Views
from mixzoo.models.parts.scalar import ScalarPart
from mixzoo.models.scaling import Frame


class WarpPart(ScalarPart):
    field = "warp"
    frame_type: ClassVar[type[Frame]] = Frame
    centre_names: ClassVar[tuple[str, ...]] = ()  # of variables that give the location in the data's units

    @property
    def scalars(self) -> list[Scalar]:
        return self.spec.family.warp.scalars

    def declare(self, scope: Scope) -> None:
        super().declare(scope)
        shift, stretch = (
            pt.as_tensor(np.tile(unit, (self.spec.k, 1))) for unit in self.spec.frame.given_units
        )
        scope.units = shift, stretch

    def restore_digits(self, values: Values, views: Views) -> None:
        """After every part has written its values, mend what their units lost."""

    def accurate_components(
        self, components: Component, views: Views
    ) -> tuple[Component, np.ndarray | float]:
        """One draw's components, as those of x / unit, and that unit."""
        return components, 1.0

    def apply(self, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Rows, on the scale of the `accurate_components` that have this value of the parameter."""
        return x
