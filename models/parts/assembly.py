"""Which parts a specification has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mixzoo.custom_samplers.design import NO_VOLUME
from mixzoo.models.bounds import Bounds
from mixzoo.models.counts import Counts
from mixzoo.models.labels import Labels
from mixzoo.models.parts import Part
from mixzoo.models.parts.batches import Batches, BatchPart
from mixzoo.models.parts.categories import Categories, CategoryPart, NoCentres, NoCovariance
from mixzoo.models.parts.centres import Centres
from mixzoo.models.parts.count import CountedWeightsPart
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.factors import FactorCovariance
from mixzoo.models.parts.gating import CovariateWeights, WeightCovariates
from mixzoo.models.parts.law import LawPart
from mixzoo.models.parts.recording import RecordingPart
from mixzoo.models.parts.sample_weights import Samples, SampleWeights
from mixzoo.models.parts.selection import SelectedColumns
from mixzoo.models.parts.slopes import AdjustmentPart, Adjustments, RegressionPart, Regressors
from mixzoo.models.parts.true_values import ErrorPart, Errors, PeriodPart
from mixzoo.models.parts.volume import VolumeCovariance
from mixzoo.models.parts.warp import WarpPart
from mixzoo.models.parts.weights import Weights
from mixzoo.models.periods import Periods
from mixzoo.models.row_data import RowOption

if TYPE_CHECKING:
    from mixzoo.models.spec import Spec


#: Each option that goes by row, with the part that it brings to a model.
ROW_OPTIONS: dict[type[RowOption], type[Part] | None] = {
    Labels: None,
    Samples: SampleWeights,
    WeightCovariates: CovariateWeights,
    Batches: BatchPart,
    Adjustments: AdjustmentPart,
    Regressors: RegressionPart,
    Errors: ErrorPart,
    Periods: PeriodPart,
    Bounds: None,
    Counts: None,
    Categories: CategoryPart,  # last, as it takes up the weights that others leave
}


@dataclass(frozen=True)
class Parts:
    """One part in each role, and any number of added ones."""

    weights: Weights
    centres: Centres
    covariance: Covariance
    law: LawPart
    warp: WarpPart
    recording: RecordingPart
    added: tuple[Part, ...]

    def __iter__(self) -> Iterator[Part]:
        """In the order in which they are shown."""
        return iter(
            [self.weights, self.centres, self.covariance, self.law, self.warp, *self.added, self.recording]
        )

    @property
    def categories(self) -> CategoryPart | None:
        return next((part for part in self.added if isinstance(part, CategoryPart)), None)

    @property
    def by_dependence(self) -> list[Part]:
        """Each after those whose values it needs."""
        return [self.weights, self.law, self.warp, self.covariance, self.centres, *self.added, self.recording]


def _covariance_part(spec: Spec) -> type[Covariance]:
    if spec.request.get("select_columns"):
        return SelectedColumns
    if (structure := spec.structure).volume == NO_VOLUME:
        return Covariance
    return FactorCovariance if structure.factored else VolumeCovariance


def parts_of(spec: Spec) -> Parts:
    """The usual part in each role, unless the family or an option brings its own."""
    usual: dict[str, type] = {
        "weights": Weights,
        "centres": Centres,
        "covariance": _covariance_part(spec),
        "law": LawPart,
        "warp": WarpPart,
        "recording": RecordingPart,
    }
    usual |= {} if spec.d else {"centres": NoCentres, "covariance": NoCovariance}
    brought = [part for option in spec.by_row if (part := ROW_OPTIONS[type(option)])]
    chosen = {**usual, **spec.family.parts, **{part.role: part for part in brought if part.role}}
    chosen |= {"weights": CountedWeightsPart} if spec.k_range else {}
    added = tuple(part(spec) for part in brought if not part.role)
    return Parts(**{role: part(spec) for role, part in chosen.items()}, added=added)
