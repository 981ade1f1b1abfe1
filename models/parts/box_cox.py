"""The Box-Cox warp, whose standardisation follows its power."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
from scipy import special

from mixzoo.custom_samplers.moves.box_cox import Recipe, standardisations
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.box_cox import BoxCox
from mixzoo.custom_samplers.state import LOCATION
from mixzoo.models.family import Component, Tensor, Warp
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import FEWER_ROWS, Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.warp import WarpPart
from mixzoo.models.priors.prior import Prior
from mixzoo.models.row_data import RowData
from mixzoo.models.scaling import Frame, equalise, measure_frame, tame_limits

_ANCHORS, _LARGEST_LOG = 32, 200.0


def box_cox(x: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """(sign(x) |x|**lam - 1) / lam"""
    value = special.boxcox(np.abs(x), lam)
    with np.errstate(divide="ignore"):
        return np.where(x >= 0, value, -value - 2 / lam)


def inverse_box_cox(y: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Held within exp(200) of 1 either way, which a heavy tail at a small power can exceed."""
    base = 1 + lam * y
    with np.errstate(divide="ignore", invalid="ignore"):
        log_base = np.where(base > 0, np.log1p(lam * y), np.log(-base))
        log_size = np.where(lam == 0, y, log_base / lam)
    return np.where(base < 0, -1, 1) * np.exp(np.clip(log_size, -_LARGEST_LOG, _LARGEST_LOG))


def _tensor_box_cox(x: Tensor, lam: Tensor) -> Tensor:
    """(sign(x) |x|**lam - 1) / lam, with its value and gradient continuous at lam = 0."""
    log_size = pt.log(pt.abs(x))
    t, safe_lam = lam * log_size, pt.switch(pt.eq(lam, 0), 1.0, lam)
    value = pt.switch(pt.abs(t) < 1e-5, log_size * (1 + t / 2 + t * t / 6), pt.expm1(t) / safe_lam)
    return pt.switch(x >= 0, value, -value - 2 / safe_lam)


class BoxCoxWarp(Warp):
    def forward(self, x: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        log_jacobian = pt.switch(pt.eq(value, 1), 0.0, (value - 1) * pt.log(pt.abs(x)))
        return _tensor_box_cox(x, value), pt.switch((x < 0) & pt.eq(value, 0), -np.inf, log_jacobian)

    def transformed(self, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        return box_cox(x, value)

    def inverse(self, y: np.ndarray, value: np.ndarray) -> np.ndarray:
        return inverse_box_cox(y, value)

    def centres(self, means: np.ndarray, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The transformed scale moves between draws; the data's does not."""
        if "center" not in values:
            return super().centres(means, values)
        return values["center"], np.clip(np.abs(values["center"]), 1e-30, 1e30) ** (
            1 - values["lam"][..., None]
        )


@dataclass(frozen=True, eq=False)
class BoxCoxFrame(Frame):
    """The transform allows scaling before it, but never centring."""

    zero: np.ndarray  # what stands in for an exact 0
    anchors: np.ndarray  # (d, points) scaled quantiles
    common: bool
    frozen_at: float

    @property
    def moves(self) -> bool:
        return math.isnan(self.frozen_at)

    @property
    def narrowest(self) -> float:
        return 1.0

    @property
    def recipe(self) -> Recipe:
        return Recipe(anchors=self.anchors, common=self.common, frozen_at=self.frozen_at)

    def standardise(self, x: np.ndarray) -> np.ndarray:
        return super().standardise(np.where(x == 0, self.zero, x))

    def scaled_units(self, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., d) each: how the kernels standardise the transformed, scaled columns at powers `lam`."""
        shift, spread = standardisations(self.recipe, np.array(lam, float).ravel())
        return shift.reshape(*np.shape(lam), -1), spread.reshape(*np.shape(lam), -1)

    def units(self, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift, spread = self.scaled_units(warp)
        growth = self.scale ** warp[..., None]
        return growth * shift + box_cox(self.scale, warp[..., None]), growth * spread


def _with_anchors(
    frame: Frame, observed: np.ndarray, zero: np.ndarray, common: bool, frozen_at: float
) -> BoxCoxFrame:
    size = np.exp(np.nanmean(np.log(np.abs(observed)), axis=0))
    scale = equalise(size, common) if math.isnan(frozen_at) else np.ones(size.size)
    levels = (np.arange(_ANCHORS) + 0.5) / _ANCHORS
    anchors = np.array(
        [np.nanquantile(np.clip(x, *tame_limits(x)), levels, method="nearest") for x in observed.T]
    )
    anchors[np.ptp(anchors, axis=1) == 0] *= 1 + 1e-3 * levels
    plain = vars(frame) | {"centre": 0 * scale, "scale": scale}
    return BoxCoxFrame(
        **plain, zero=zero, anchors=anchors / scale[:, None], common=common, frozen_at=frozen_at
    )


def _fixed_power(priors: Mapping[str, Any]) -> np.ndarray:
    """The value that the user asked for, or 1."""
    given = priors.get("lam")
    value = given["value"] if isinstance(given, Prior) and given.is_fixed else given
    try:
        return np.asarray(value if isinstance(value, Real | list | tuple | np.ndarray) else 1.0, float)
    except (TypeError, ValueError):
        return np.ones(())


class BoxCoxPart(WarpPart):
    frame_type = BoxCoxFrame
    centre_names = ("center",)

    @property
    def frame(self) -> BoxCoxFrame:
        return cast(BoxCoxFrame, self.spec.frame)

    def prepared(self, request: Request) -> Any:
        """Exact zeros move. All else stays as other families see it, so that criteria compare."""
        spec, lam = self.spec, _fixed_power(request.priors)
        zero, zeros = (
            np.where(request.steps > 0, request.steps / 4, 1e-3 * spec.frame.spread),
            spec.observed == 0,
        )
        if zeros.any() and np.array_equal(request.options.get("resolution", "auto"), 0):
            name = spec.table.columns[zeros.any(axis=0).argmax()]
            raise ValueError(
                f"Column {name!r} has exact zeros, where the Box-Cox density is singular. Use resolution='auto'."
            )
        observed, notes, cautions = np.where(zeros, zero, spec.observed), [*spec.notes], [*spec.cautions]
        crossed = (observed < 0) & (np.nanmin(spec.table.values, axis=0) >= 0)
        if (lam == 0).any():
            observed = np.where(crossed, -observed, observed)
            if spec.intervals and (spec.intervals.upper <= 0).any():  # which would have no probability
                spec = spec.with_points()
        if (lam == 0).any() and (crossed & ~(spec.intervals.mask if spec.intervals else np.False_)).any():
            cautions.append(
                "lam = 0 takes logarithms, so tied zeros were spread upward only. Other models spread them both ways, "
                "so do not compare their criteria with this one's."
            )
        if zeros.any():
            notes.append("Exact zeros were moved just off 0, where the Box-Cox transform is singular.")
        # A prior in the transformed data's units needs a standardisation that does not move with the power.
        frozen_at = (
            float(lam.mean()) if request.priors.keys() & {"mu", "Sigma", "variances", "volume"} else math.nan
        )
        common = spec.structure.needs_common_scale
        frame = _with_anchors(
            measure_frame(observed, spec.table.values, common), observed, zero, common, frozen_at
        )
        return replace(spec, observed=observed, frame=frame, notes=tuple(notes), cautions=tuple(cautions))

    def dims(self) -> Dims:
        return super().dims() | {"center": ("component", "feature")}

    def working_numbers(self, chains: int) -> dict[str, float]:
        """The cells' logarithms, as they are and sorted by each chain."""
        return {FEWER_ROWS: (chains + 1) * self.spec.observed.size}

    def check_priors(self) -> None:
        super().check_priors()
        lam = _fixed_power(self.spec.priors)
        if np.isinf(lam).any():
            raise ValueError("lam = inf is no transform; fix it at a finite value, or leave it free.")
        if (lam == 0).any() and (self.spec.observed < 0).any():
            raise ValueError(
                "lam = 0 is the logarithm, but the data has negative values. Fix lam above 0, or leave it free."
            )

    def held_with(self, held: Collection[str]) -> set[str]:
        scaled = {"mu", *self.spec.parts.covariance.matrices}
        return {"lam"} if self.frame.moves and not scaled.isdisjoint(held) else set()

    def declare(self, scope: Scope) -> None:
        super().declare(scope)
        if self.frame.moves:
            anchors = pt.as_tensor(self.frame.anchors * self.frame.scale[:, None])
            anchors = _tensor_box_cox(anchors, scope.values["lam"][:, None, None])
            stretch = anchors.std(axis=-1)
            if self.frame.common:
                stretch = pt.exp(pt.log(stretch).mean(axis=-1, keepdims=True)) * np.ones(self.spec.d)
            scope.units = anchors.mean(axis=-1), stretch

    def derive(self, scope: Scope) -> None:
        """mu, back on the data's scale."""
        mu, lam = scope.values["mu"], scope.values["lam"][:, None]
        base, safe_lam = 1 + lam * mu, pt.switch(pt.eq(lam, 0), 1.0, lam)
        centre = pt.switch(pt.eq(lam, 0), pt.exp(mu), pt.sign(base) * pt.abs(base) ** (1 / safe_lam))
        pm.Deterministic("center", centre, dims=self.dims()["center"])

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [BoxCox(self.frame.recipe)]

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        shift, spread = self.frame.scaled_units(views["warp"])
        location = shift + spread * views["coefficients"][..., LOCATION, :, :]
        centre = self.frame.scale * inverse_box_cox(location, views["warp"][..., None])
        return super().read(views, units) | {"center": centre}

    def restore_digits(self, values: Values, views: Views) -> None:
        """On tiny data, mu is -1 / lam to all its digits."""
        if "center" in values:
            lam, location = views["warp"], views["coefficients"][..., LOCATION, :, :]
            (shift, stretch), (scaled_shift, spread) = self.frame.units(lam), self.frame.scaled_units(lam)
            from_centre = (
                box_cox(values["center"] / self.frame.scale, lam[..., None]) - scaled_shift
            ) / spread
            location[:] = np.where(np.abs(shift) > 1e6 * stretch, from_centre, location)

    def accurate_components(self, components: Component, views: Views) -> tuple[Component, np.ndarray]:
        shift, spread = self.frame.scaled_units(views["warp"])
        location, Sigma = (
            shift + spread * views["coefficients"][LOCATION],
            self.spec.parts.covariance.stretched(views, spread),
        )
        return components._replace(location=location, Sigma=Sigma), self.frame.scale

    def apply(self, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        return box_cox(self.frame.standardise(x), value)
