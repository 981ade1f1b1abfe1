"""Which parts a specification has."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from mixzoo.custom_samplers.state import NO_VOLUME
from mixzoo.models.parts import Part
from mixzoo.models.parts.centres import Centres
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.factors import FactorCovariance
from mixzoo.models.parts.law import LawPart
from mixzoo.models.parts.recording import RecordingPart
from mixzoo.models.parts.sample_weights import SampleWeights
from mixzoo.models.parts.volume import VolumeCovariance
from mixzoo.models.parts.warp import WarpPart
from mixzoo.models.parts.weights import Weights
from mixzoo.models.structures import Structure

if TYPE_CHECKING:
    from mixzoo.models.spec import Spec


class Parts(NamedTuple):
    """In the order in which they are shown."""

    weights: Weights
    centres: Centres
    covariance: Covariance
    law: LawPart
    warp: WarpPart
    recording: RecordingPart

    @property
    def by_dependence(self) -> list[Part]:
        """Each after those whose values it needs."""
        return [self.weights, self.law, self.warp, self.covariance, self.centres, self.recording]


def _covariance_part(structure: Structure) -> type[Covariance]:
    if structure.volume == NO_VOLUME:
        return Covariance
    return FactorCovariance if structure.factored else VolumeCovariance


def parts_of(spec: Spec) -> Parts:
    """The usual part of each kind, unless the family brings its own."""
    usual: dict[str, type] = {
        "weights": Weights if spec.samples is None else SampleWeights,
        "centres": Centres,
        "covariance": _covariance_part(spec.structure),
        "law": LawPart,
        "warp": WarpPart,
        "recording": RecordingPart,
    }
    return Parts(**{kind: part(spec) for kind, part in {**usual, **spec.family.parts}.items()})
