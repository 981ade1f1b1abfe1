"""Each batch shifts and then stretches each column.

    x = centre + batch_stretch[b] * (a draw from the component + batch_shift[b] - centre)

`centre` is the column's mean. On standardised columns the shifts and log stretches are normal, given that each
averages 0 over the rows. PyMC draws them as contrasts, which are free of that condition.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.moves.batches import LOG_STRETCH_SD, SHIFT_SD
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.batches import BatchWarp, DistortionPrior
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.effects import EffectPart, Rows
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior
from mixzoo.models.row_data import Alignment, RowData
from mixzoo.models.row_groups import RowGroups

_CONTRASTS = {"shift_contrasts": SHIFT_SD, "log_stretch_contrasts": LOG_STRETCH_SD}
_LANDMARKS = (
    0.05,
    0.99,
)  # quantiles that stay put as shares change; the upper reaches a marker's rare bright cells
_FEWEST_CELLS = 20  # that place a batch's landmarks


class Aligned(NamedTuple):
    """A user's `batches`, with distortions for chains to begin at."""

    batches: Any
    distortions: np.ndarray


@dataclass(frozen=True, eq=False)
class Batches(RowGroups):
    name, unit = "batches", "batch"

    #: Distortions, as the kernels hold them: where a fit's chains begin, or those of the batches that it lacks.
    given: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        if isinstance(given, Aligned):
            return super().read(given.batches, rows).with_distortions(given.distortions)
        return super().read(given, rows)

    def matched_to(self, fitted: Self) -> Self:
        return replace(super().matched_to(fitted), given=())

    def with_distortions(self, distortions: np.ndarray) -> Self:
        return replace(self, given=tuple(map(tuple, distortions.tolist())))


def matching_distortion(y: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(2 d,) the one that takes the landmarks of standardised rows to those of others. Unclear columns get none."""
    distortion = np.zeros((2, y.shape[1]))
    for column in np.flatnonzero((~np.isnan(y)).sum(axis=0) >= _FEWEST_CELLS):
        own, wanted = (np.nanquantile(each[:, column], _LANDMARKS) for each in (y, target))
        if np.ptp(own) > 0 < np.ptp(wanted):
            gain = np.ptp(wanted) / np.ptp(own)
            distortion[:, column] = own[0] * gain - wanted[0], -np.log(gain)
    return distortion.ravel()


class BatchPart(EffectPart):
    option = Batches

    @property
    def batches(self) -> Batches:
        return cast(Batches, self.spec.by_row.get(Batches))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.batches.codes, minlength=len(self.batches.names)) / self.spec.n

    @cached_property
    def _basis(self) -> np.ndarray:
        """(batches, batches - 1) orthonormal, of the vectors that average 0: part of a Householder reflection."""
        mirror = self._sizes / np.linalg.norm(self._sizes) + np.eye(1, self._sizes.size)[0]
        return (np.eye(mirror.size) - np.outer(mirror, mirror) / mirror[0])[:, 1:]

    def _matched(self) -> np.ndarray:
        """The distortions that match the batches' landmarks."""
        y, codes = self.spec.frame.standardise(self.spec.observed), self.batches.codes
        target = y[:: max(len(y) // 10_000, 1)]
        target = y if np.isnan(target).all(axis=0).any() else target
        found = [matching_distortion(y[codes == b], target) for b in range(self._sizes.size)]
        shift, log_stretch = np.hsplit(np.array(found), 2)
        shift = shift * np.exp(self._sizes @ log_stretch)
        return np.hstack([shift - self._sizes @ shift, log_stretch - self._sizes @ log_stretch])

    def prepared(self, request: Request) -> Any:
        spec = super().prepared(request)
        if spec.family.warp.scalars:
            raise ValueError(
                f"batches does not work with the family {spec.family_name!r}. Choose another, such as t."
            )
        if self._sizes.size < 2:
            raise ValueError("batches names only one batch, so there is nothing to align. Leave it out.")
        if self.batches.given:
            return spec
        return replace(spec, by_row=RowData(*spec.by_row, self.batches.with_distortions(self._matched())))

    def coords(self) -> dict[str, Any]:
        return {"batch": list(map(str, self.batches.names)), "batch_contrast": range(self._sizes.size - 1)}

    def dims(self) -> Dims:
        reported: Dims = dict.fromkeys(self.identified, ("batch", "feature"))
        return reported | dict.fromkeys(_CONTRASTS, ("batch_contrast", "feature"))

    @property
    def identified(self) -> list[str]:
        return ["batch_shift", "batch_stretch"]

    def default_priors(self) -> dict[str, Prior]:
        return {
            name: Prior("Normal", {"mu": 0.0, "sigma": sd}, standardised=True)
            for name, sd in _CONTRASTS.items()
        }

    def counts(self, values: Values) -> dict[str, float]:
        return dict.fromkeys(_CONTRASTS, (self._sizes.size - 1) * self.spec.d)

    def quantities(self) -> dict[str, str]:
        return dict.fromkeys(_CONTRASTS, "distortions")

    def held_with(self, held: Collection[str]) -> set[str]:
        return set() if _CONTRASTS.keys().isdisjoint(held) else set(_CONTRASTS)

    def declare(self, scope: Scope) -> None:
        spec, dims = self.spec, ("batch", "feature")
        shift, log_stretch = (pt.dot(self._basis, declare_parameter(spec, name)) for name in _CONTRASTS)
        shift = pm.Deterministic("batch_shift", shift * spec.frame.scale, dims=dims)
        scope.shifts.append(shift[self.batches.codes][:, None])
        scope.stretch = pm.Deterministic("batch_stretch", pt.exp(log_stretch), dims=dims)[self.batches.codes]

    def design(self, held: Collection[str]) -> dict[str, Any]:
        return {"optional": (DistortionPrior(self._sizes.size),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        if (batches := by_row.get(Batches)) is None:
            return []
        is_extended = len(batches.names) > self._sizes.size
        unfitted = np.array(batches.given) if is_extended else np.zeros((0, 2 * self.spec.d))
        return [BatchWarp(batches.codes, self._sizes, unfitted, self.is_free("shift_contrasts", held))]

    def start(self, design: Design, views: Views) -> None:
        views["distortions"][:] = self.batches.given

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        shift, log_stretch = np.split(views["distortions"], 2, axis=-1)
        contrasts = dict(zip(_CONTRASTS, (self._basis.T @ shift, self._basis.T @ log_stretch), strict=True))
        return contrasts | {
            "batch_shift": shift * self.spec.frame.scale,
            "batch_stretch": np.exp(log_stretch),
        }

    def write(self, values: Values, views: Views) -> None:
        for name, view in zip(_CONTRASTS, np.split(views["distortions"], 2, axis=-1), strict=True):
            if name in values:
                view[:] = self._basis @ values[name]

    @property
    def start_stretch(self) -> np.ndarray:
        """(n, d) where chains begin."""
        return np.exp(np.array(self.batches.given)[:, self.spec.d :])[self.batches.codes]

    def _of_rows(self, values: Values, rows: Rows) -> list[np.ndarray]:
        return [values[name][self.batches.codes[rows]] for name in self.identified]

    def removed(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        (shift, stretch), centre = self._of_rows(values, rows), self.spec.frame.centre
        return (x - centre) / stretch + centre - shift

    def applied(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        (shift, stretch), centre = self._of_rows(values, rows), self.spec.frame.centre
        return centre + stretch * (x + shift - centre)
