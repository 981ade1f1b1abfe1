"""The covariance structures of Celeux and Govaert, and the pooled prior that moves between them."""

from dataclasses import dataclass

from mixzoo.custom_samplers.design import (
    EQUAL_VOLUME,
    NO_VOLUME,
    OWN_AXES,
    OWN_VOLUME,
    SHARED_AXES,
    UNROTATED,
)


@dataclass(frozen=True)
class Structure:
    full: bool = False  # a whole matrix, not variances along axes
    shared: bool = False  # the matrix, or the variances, are equal across components
    spherical: bool = False
    axes: int = UNROTATED
    volume: int = NO_VOLUME  # that multiplies the above
    factored: bool = False  # loadings add to the variances

    @property
    def is_diagonal(self) -> bool:
        """But for any loadings."""
        return not self.full and self.axes == UNROTATED

    @property
    def needs_common_scale(self) -> bool:
        """Whether scaling the columns unequally would change its meaning."""
        return self.spherical or self.axes != UNROTATED

    @property
    def parameter(self) -> str:
        """The name that its prior goes by."""
        return "Sigma" if self.full else "variances"

    @property
    def variable(self) -> str:
        """The model's variable that has that prior."""
        if self.full and (self.shared or self.volume != NO_VOLUME):
            return "Sigma_shared" if self.shared else "Sigma_unscaled"
        return self.parameter

    @property
    def dims(self) -> tuple[str, ...]:
        """Of `parameter`."""
        along = "feature" if self.axes == UNROTATED else "axis"
        core = ("feature", "feature_bis") if self.full else () if self.spherical else (along,)
        return core if self.shared else ("component", *core)

    def count_sizes(self, k: int, d: int) -> int:
        """Free numbers in `parameter`."""
        return (1 if self.shared else k) * (d * (d + 1) // 2 if self.full else 1 if self.spherical else d)

    def count_angles(self, k: int, d: int) -> int:
        return {UNROTATED: 0, SHARED_AXES: 1, OWN_AXES: k}[self.axes] * d * (d - 1) // 2


STRUCTURES = {
    "pooled": Structure(full=True),
    "EII": Structure(shared=True, spherical=True),
    "VII": Structure(spherical=True),
    "EEI": Structure(shared=True),
    "VVI": Structure(),
    "EEE": Structure(full=True, shared=True),
    "EEV": Structure(shared=True, axes=OWN_AXES),
    "VVE": Structure(axes=SHARED_AXES),
    "VVV": Structure(full=True),
    "VEI": Structure(shared=True, volume=OWN_VOLUME),
    "EVI": Structure(volume=EQUAL_VOLUME),
    "VEE": Structure(full=True, shared=True, volume=OWN_VOLUME),
    "EVE": Structure(axes=SHARED_AXES, volume=EQUAL_VOLUME),
    "VEV": Structure(shared=True, axes=OWN_AXES, volume=OWN_VOLUME),
    "EVV": Structure(full=True, volume=EQUAL_VOLUME),
    "factor": Structure(shared=True, volume=OWN_VOLUME, factored=True),
}
