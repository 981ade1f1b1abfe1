"""The frozen specification of one model: both drivers, EM and saved fits start from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixzoo.models.bounds import Bounds, own_intervals
from mixzoo.models.counts import Counts
from mixzoo.models.families import FAMILIES
from mixzoo.models.family import Family, Latent
from mixzoo.models.labels import Labels
from mixzoo.models.parts.assembly import Parts, parts_of
from mixzoo.models.parts.recording import INTERVAL
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.parts.true_values import Errors
from mixzoo.models.periods import Periods
from mixzoo.models.principal import WIDE
from mixzoo.models.priors.prior import Prior
from mixzoo.models.recording import ColumnRules, Intervals, overlay
from mixzoo.models.row_data import RowData
from mixzoo.models.scaling import Frame
from mixzoo.models.structures import STRUCTURES, Structure
from mixzoo.models.table import Table


@dataclass(frozen=True, eq=False)
class Spec:
    family_name: str
    k: int
    table: Table  # as the user gave it
    observed: np.ndarray  # (n, d) a point for each cell, with ties spread
    frame: Frame
    by_row: RowData  # with counts, all else here is of the repeated rows
    noise: bool
    covariance: str
    shared: tuple[str, ...]
    family_options: Mapping[str, Any]
    priors: Mapping[str, Prior]
    marginalize: bool = False
    k_range: tuple[int, ...] = ()  # the values that the variable k may take, of which `k` is then the largest
    blur: tuple[float, ...] = ()  # by column: the standard deviation of noise in `observed`; see blurring.py
    notes: tuple[str, ...] = ()  # routine remarks, for the summary
    cautions: tuple[str, ...] = ()  # degenerate data, for warnings
    #: The options as given, but for the priors and those that go by row.
    request: Mapping[str, Any] = field(default_factory=dict)
    recording: ColumnRules | None = None  # None: the points in `observed` are what the likelihood sees
    compact: bool = False  # whether the kernels keep Sigma as variances and loadings, and never as a matrix
    factors: int = 0

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def parts(self) -> Parts:
        return parts_of(self)

    @property
    def n(self) -> int:
        return self.observed.shape[0]

    @cached_property
    def known(self) -> np.ndarray:
        """(n,) given component, or -1."""
        return labels.known if (labels := self.by_row.get(Labels)) else np.full(self.n, -1, np.int32)

    @property
    def classes(self) -> tuple[Any, ...] | None:
        return labels.classes if (labels := self.by_row.get(Labels)) else None

    @property
    def samples(self) -> Samples | None:
        return self.by_row.get(Samples)

    @property
    def counts(self) -> Counts | None:
        return self.by_row.get(Counts)

    @property
    def periods(self) -> Periods | None:
        return self.by_row.get(Periods)

    @property
    def bounds(self) -> Intervals | None:
        """Of single cells, which go before their column's rules."""
        return own_intervals(self.by_row)

    @cached_property
    def blank(self) -> np.ndarray:
        """(n,) the rows with no value and no label, which say nothing and belong to no cluster."""
        return replace(self.table, values=self.observed).blank & (self.known < 0)

    @property
    def counted(self) -> int:
        """The number of rows that are not blank."""
        return self.n - int(self.blank.sum())

    @property
    def row_weights(self) -> np.ndarray:
        """(n,) 0 for a blank row, and else 1 or its fractional count."""
        fractions = self.counts.weights if self.counts else None
        return ~self.blank * (1.0 if fractions is None else fractions)

    def intervals_of(self, x: np.ndarray, bounds: Intervals | None = None) -> Intervals | None:
        """What rows stand for, if they were recorded as the fitted ones were."""
        return overlay(bounds, self.recording.intervals(x) if self.recording else None)

    @cached_property
    def intervals(self) -> Intervals | None:
        return self.intervals_of(self.table.values, self.bounds)

    def record(self, x: np.ndarray) -> np.ndarray:
        if self.periods:
            return self.periods.as_written(x)
        return self.recording.record(x) if self.recording else x

    def with_points(self, observed: np.ndarray | None = None) -> "Spec":
        """The model of these point values, or of its own, with no intervals."""
        note = "In this fit, a point scattered within each of those intervals stands in for it."
        return replace(
            self,
            observed=self.observed if observed is None else observed,
            recording=None,
            by_row=self.by_row.without(Bounds),
            notes=(*self.notes, *[note] * (self.intervals is not None)),
        )

    @property
    def has_true_values(self) -> bool:
        """Whether some cells are a latent."""
        if self.periods or self.by_row.get(Errors):
            return self.parts.recording.latent_cells is not None
        return self.intervals is not None or not (
            self.family.has_marginals or np.isfinite(self.observed).all()
        )

    @property
    def latents(self) -> dict[str, str]:
        """The variables that are as many as the rows or the intervals, with their dim."""
        by_row = dict.fromkeys(["z", *([self.latent.name] if self.latent else [])], "row")
        return by_row | ({self.parts.recording.latent_name: INTERVAL} if self.has_true_values else {})

    @property
    def d(self) -> int:
        return self.observed.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether a row's measurements are all that says where it lies."""
        return not (self.table.categorical or self.periods or self.by_row.get(Errors))

    @property
    def structure(self) -> Structure:
        return STRUCTURES[self.covariance]

    @property
    def wide(self) -> bool:
        """Whether nothing of size d x d may be formed."""
        return self.compact and self.d > WIDE

    @property
    def pooled(self) -> bool:
        return self.covariance == "pooled"

    @property
    def is_normal(self) -> bool:
        """Whether the shape is fixed at infinity, where the latent is 1."""
        prior = self.priors[self.family.shape.name] if self.family.shape else None
        return prior is not None and prior.is_fixed and bool(np.isinf(prior["value"]).all())

    @property
    def latent(self) -> Latent | None:
        return None if self.is_normal else self.family.latent

    @property
    def strengths(self) -> dict[str, int]:
        """The strengths of conjugate normal priors that are parameters, with their rows of the regression."""
        names = [f"{name}_strength" for name in (self.family.location, self.family.drift)]
        return {name: row for row, name in enumerate(names) if name in self.priors}

    @property
    def coords(self) -> dict[str, Any]:
        features = list(self.table.columns)
        return {
            "component": range(self.k),
            "feature": features,
            "feature_bis": features,
            "axis": range(self.d),
            **{dim: labels for part in self.parts for dim, labels in part.coords().items()},
        }

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Every parameter that the posterior reports, with its dims."""
        return {name: dims for part in self.parts for name, dims in part.dims().items()}

    @property
    def variables(self) -> list[str]:
        """All that the kernels can draw for the PyMC model."""
        return [*self.dims, *self.latents, *(name for part in self.parts for name in part.unreported())]

    @property
    def identified(self) -> list[str]:
        """Those that summaries show and diagnostics cover."""
        return [name for part in self.parts for name in part.identified]

    @property
    def upper_levels(self) -> dict[str, tuple[str, ...]]:
        return {name: upper for part in self.parts for name, upper in part.upper_levels().items()}

    @property
    def bulky(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.bulky)

    def shape_of(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    def variable(self, prior_name: str) -> str:
        """The model's variable that a prior is put on."""
        if prior_name == "weights":
            return self.parts.weights.shares_name
        return self.structure.variable if prior_name == self.structure.parameter else prior_name

    def with_priors(self, priors: Mapping[str, Prior]) -> "Spec":
        return replace(self, priors={**self.priors, **priors})
