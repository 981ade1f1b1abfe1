"""The covariance structures of Celeux and Govaert, and the pooled prior that moves between them."""

from dataclasses import dataclass

from mixzoo.custom_samplers.state import OWN_AXES, SHARED_AXES, UNROTATED


@dataclass(frozen=True)
class Structure:
    full: bool = False  # a whole matrix, not variances along axes
    shared: bool = False  # the matrix, or the variances, are equal across components
    spherical: bool = False
    axes: int = UNROTATED

    @property
    def needs_common_scale(self) -> bool:
        """Whether scaling the columns unequally would change its meaning."""
        return self.spherical or self.axes != UNROTATED

    @property
    def parameter(self) -> str:
        """The name that its prior goes by."""
        return "Sigma" if self.full else "variances"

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
}
