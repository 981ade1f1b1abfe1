"""A model is a few parts. Each says all there is to say about its parameters, and generic code loops over them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot, read_prior

if TYPE_CHECKING:
    from mixzoo.custom_samplers.design import Design
    from mixzoo.custom_samplers.parts import CompiledPart
    from mixzoo.models.family import Tensor
    from mixzoo.models.row_data import RowData
    from mixzoo.models.spec import Spec

FEWER_ROWS = "Use fewer chains, or a sample of the rows."
Dims = dict[str, tuple[str, ...]]
Values = Mapping[str, np.ndarray]  # by name, in the data's units
Views = Mapping[str, np.ndarray]  # of the kernels' flat parameters; see `unflatten`
Units = tuple[Any, Any]  # shift and stretch, from the kernels' columns to the model's


class Request(NamedTuple):
    """What a part may need of the user's call, beyond the `Spec`."""

    options: Mapping[str, Any]
    priors: Mapping[str, Any]
    steps: np.ndarray  # (d,) in which the columns were recorded, or 0


@dataclass
class Scope:
    """What has been declared in PyMC so far."""

    values: dict[str, Tensor] = field(default_factory=dict)  # each with a leading component axis
    weights: Tensor = None  # with the noise's last; one set, or one for each row
    units: Units = (None, None)  # each (k, d)
    cells: Any = None  # (n, d) the rows, NaN where missing
    #: Further terms of the regression: each is added to the location, and broadcasts to (n, k, d).
    shifts: list[Tensor] = field(default_factory=list)
    stretch: Tensor = (
        None  # (n, d) of each row that is no noise, about the columns' centres, after the shifts
    )
    true_values: tuple[Tensor, np.ndarray] | None = None  # and the cells that they replace


@dataclass(frozen=True)
class Part:
    """Has no parameters, until a subclass says otherwise. Arrays may have any leading axes of draws."""

    spec: Spec
    role: ClassVar[str | None] = (
        None  # the field of `assembly.Parts` that it fills; None if it is added to those
    )
    bulky: ClassVar[tuple[str, ...]] = ()  # variables that may be too large to keep for every draw

    def prepared(self, request: Request) -> Spec:
        """The specification, with whatever this part takes from the data."""
        return self.spec

    def coords(self) -> dict[str, Any]:
        """Of its own dims."""
        return {}

    def dims(self) -> Dims:
        """The variables that it reports."""
        return {}

    def unreported(self) -> Dims:
        """The PyMC model's further variables, which the kernels do without."""
        return {}

    def draw_unreported(self, values: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Given one draw of all that is reported."""
        return {}

    @property
    def identified(self) -> list[str]:
        """The variables by which it is summarised and diagnosed."""
        return list(self.dims())

    def upper_levels(self) -> dict[str, tuple[str, ...]]:
        """By the name of a prior, the names of those on its own arguments."""
        return {}

    def working_numbers(self, chains: int) -> dict[str, float]:
        """How many it holds at the peak, beside its variables' draws; by the remedy that would lessen them."""
        return {}

    def default_priors(self) -> dict[str, Prior]:
        return {}

    def slots(self) -> list[Slot]:
        """The priors that a user may set."""
        return []

    def read_prior(self, slot: Slot, given: Any) -> Prior:
        return read_prior(slot, given)

    def check_priors(self) -> None:
        """Raise ValueError if those in force cannot work."""

    def counts(self, values: Values) -> dict[str, float]:
        """Free numbers, by the name of their prior."""
        return {}

    def quantities(self) -> dict[str, str]:
        """What the moves call each variable, by the name of its prior."""
        return {}

    def held_with(self, held: Collection[str]) -> set[str]:
        """The variables that the kernels cannot draw while PyMC draws those in `held`."""
        return set()

    def own_quantities(self, name: str) -> set[str] | None:
        """What the moves call the quantities behind a variable, if a user's compiled terms may read it."""
        return None

    def symbolic(self, views: Views, units: Units) -> dict[str, Tensor]:
        """`read`, of tensors. It has at least the variables that have `own_quantities`."""
        return self.read(views, units)

    def stand_in(self, name: str) -> Prior:
        """The prior that the kernels use beneath a compiled custom one."""
        return self.default_priors()[name]

    def stand_in_log_density(self, name: str, value: Tensor) -> Tensor:
        """Up to a constant."""
        return 0.0

    def declare(self, scope: Scope) -> None:
        """Add its variables to the PyMC model in context."""

    def derive(self, scope: Scope) -> None:
        """Add deterministic variables, once all parts are declared."""

    def design(self, held: Collection[str]) -> dict[str, Any]:
        """Its fields of the kernels' `Design`. The parts' tuples under "optional" are joined."""
        return {}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        """Its moves and EM steps for some rows, fitted or new, while PyMC draws the variables in `held`."""
        return []

    def start(self, design: Design, views: Views) -> None:
        """Write where chains begin."""

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        """At least the variables of `dims`."""
        return {}

    def write(self, values: Values, views: Views) -> None:
        """The inverse of `read`, for whichever variables `values` has. Earlier parts have written theirs."""

    def average(self, draws: Views, mean: Views) -> None:
        """Correct the plain mean of the draws, where another is more typical."""

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        """Arrays by component. Relabelling swaps only components that agree in all."""
        return []

    def is_free(self, name: str, held: Collection[str]) -> bool:
        """Whether the kernels draw the variable that has this prior."""
        prior = self.spec.priors.get(name)
        return not (prior is None or prior.is_fixed or prior.is_custom or self.spec.variable(name) in held)

    def per_component(self, name: str, values: Values) -> np.ndarray:
        value, dims = np.asarray(values[name], float), self.spec.dims[name]
        return value if "component" in dims else np.expand_dims(value, -1 - len(dims))
