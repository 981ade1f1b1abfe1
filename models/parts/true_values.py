"""Known errors and periods. Like an interval, each leaves a cell's true value latent, and the components describe that.

recorded ~ Normal(true value, error)        or        recorded = true value - turns * period
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.true_values import ImputedTrueValues
from mixzoo.models.family import Component, Tensor
from mixzoo.models.on_demand import pm
from mixzoo.models.parts import FEWER_ROWS, Request, Scope
from mixzoo.models.parts.recording import INTERVAL, RecordingPart
from mixzoo.models.periods import Periods
from mixzoo.models.recording import Intervals
from mixzoo.models.row_data import Alignment, RowData, RowOption
from mixzoo.models.table import Table

_MOST_TURNS = 10**6  # either way; a flat prior, for all that a density can tell
_COMPANIONS = {"labels", "samples", "categories", "weights_on"}


def _errors_by_name(given: pd.DataFrame, table: Table) -> np.ndarray:
    """A column that is not named is exact."""
    given = given.rename(columns=str)
    matches = {name: own for name, own in table.find_columns(given.columns).items() if name in table.columns}
    if len(matches) == given.shape[1]:
        return (
            given.rename(columns={own: name for name, own in matches.items()})
            .reindex(columns=table.columns, fill_value=0.0)
            .to_numpy(float, na_value=np.nan)
        )
    if table.named and len(table.columns) > 1:
        raise ValueError(f"its columns are {list(given)}; name each after the column whose errors it holds")
    return given.to_numpy(float, na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Errors(RowOption):
    name, for_new_rows = "errors", True

    values: np.ndarray  # (n, d) 0 where a cell is exact or missing

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        given, table, shape = rows(given, cls.name), rows.table, rows.table.values.shape
        table.require_measurements("errors=")
        try:
            if isinstance(given, pd.DataFrame | pd.Series):
                values = _errors_by_name(pd.DataFrame(given), table)
            else:
                values = np.array(given, float)
            values = (
                np.full(shape, values)
                if values.ndim == 0
                else values[:, None]
                if values.ndim == 1
                else values
            )
            if values.shape != shape:
                raise ValueError(f"it has shape {values.shape}")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"errors must hold a standard error for each cell of the measurements {list(table.columns[:12])}, "
                f"in the shape {shape}; but {error}."
            ) from None
        values = np.where(np.isnan(table.values), 0.0, values)
        for row, column in np.argwhere(~((values >= 0) & (values < 1e100)))[:1]:
            raise ValueError(
                f"errors is {values[row, column]:g} in row {table.index[row]!r} of column {table.columns[column]!r}. "
                "Give a standard error, or 0 for an exact value; or set the value itself to NaN."
            )
        return cls(values)


class _TrueValuePart(RecordingPart):
    role = "recording"
    option: ClassVar[str]
    work = 10
    companions: ClassVar[set[str]] = _COMPANIONS  # the options by row that it works with

    def _clashes(self, request: Request) -> list[str]:
        spec, family = self.spec, self.spec.family
        found = [f"{each.name}=" for each in spec.by_row if each.name not in {self.option, *self.companions}]
        found += [f"the {family.name} family"] * bool(family.warp.scalars or not family.has_marginals)
        found += [f'covariance="{spec.covariance}" on {spec.d} columns'] * (
            spec.structure.factored or spec.wide
        )
        stated = [
            name
            for name in ("limits", "resolution")
            if not np.array_equal(request.options.get(name, "auto"), "auto")
        ]
        unasked: dict[str, Any] = {"limits": None, "resolution": 0}
        return found + [
            f"{name}=" for name in stated if not np.array_equal(request.options[name], unasked[name])
        ]

    def prepared(self, request: Request) -> Any:
        for clash in self._clashes(request):
            raise ValueError(f"{self.option}= does not work with {clash}. Leave one of them out.")
        return replace(self.spec.with_points(), compact=False)

    def _latent(self, recorded: np.ndarray) -> Tensor:
        """Declare it, and return the true values."""
        raise NotImplementedError

    def declare(self, scope: Scope) -> None:
        scope.cells, cells = self.spec.observed, self.latent_cells
        if cells is not None:
            pm.modelcontext(None).add_coord(INTERVAL, np.arange(cells.sum()))
            scope.true_values = self._latent(scope.cells[cells]), cells

    def _imputed(self, spans: np.ndarray, held: Collection[str]) -> list[CompiledPart]:
        frame = self.spec.frame
        box = frame.standardise(np.array([frame.low, frame.high]))
        return [ImputedTrueValues(spans / frame.scale, box, free=self.latent_name not in held)]

    def working_numbers(self, chains: int) -> dict[str, float]:
        return {FEWER_ROWS: 2 * (chains + 3) * self.spec.observed.size}


class ErrorPart(_TrueValuePart):
    option, latent_prior = "errors", "the component, measured with each error"

    @property
    def _errors(self) -> np.ndarray:
        return cast(Errors, self.spec.by_row.get(Errors)).values

    @property
    def latent_cells(self) -> np.ndarray | None:
        return self._errors > 0 if self._errors.any() else None

    def _latent(self, recorded: np.ndarray) -> Tensor:
        """The density of the reading, written as one of the true value. The density of `x` is the components'."""
        return pm.Normal(self.latent_name, recorded, self._errors[self._errors > 0], dims=INTERVAL)

    def latent_of(self, cells: np.ndarray) -> np.ndarray:
        return cells[self._errors > 0]

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        """Rows that come without errors are true values."""
        errors = by_row.get(Errors)
        return self._imputed(errors.values, held) if errors else []

    def observe(self, x: np.ndarray, rng: np.random.Generator, rows: Any = slice(None)) -> np.ndarray:
        return x + self._errors[rows] * rng.normal(size=x.shape)

    def comparable(self, x: np.ndarray, rows: np.ndarray, component: Component) -> np.ndarray:
        """Each cell is drawn in by as much as its error widens the component."""
        centre, variances = component.location + component.drift, np.diag(component.Sigma)
        return centre + (x - centre) / np.sqrt(1 + self._errors[rows] ** 2 / variances)


class PeriodPart(_TrueValuePart):
    option, latent_name, latent_prior = "periodic", "turns", "the component, a whole number of periods away"
    companions = _COMPANIONS | {"counts"}

    @property
    def _periods(self) -> Periods:
        return cast(Periods, self.spec.periods)

    @property
    def _spans(self) -> np.ndarray:
        return np.where(np.isnan(self.spec.observed), 0.0, self._periods.by_column(self.spec.d))

    def _clashes(self, request: Request) -> list[str]:
        return super()._clashes(request) + ["marginalize=True"] * self.spec.marginalize

    def prepared(self, request: Request) -> Any:
        """The noise covers the circle once."""
        spec, periods = super().prepared(request), self._periods
        low, high, places = spec.frame.low.copy(), spec.frame.high.copy(), list(periods.places)
        low[places], high[places] = periods.seams, np.add(periods.seams, periods.periods)
        turns = ", ".join(
            f"{spec.table.columns[place]} from {low[place]:.4g} to {high[place]:.4g}" for place in places
        )
        note = f"Plots cut each circle where the rows are fewest: {turns}. A mean may lie in another turn."
        frame, observed = replace(spec.frame, low=low, high=high), periods.cut_open(spec.observed)
        return replace(spec, frame=frame, observed=observed, notes=(*spec.notes, note))

    def unknown(self, x: np.ndarray, intervals: Intervals | None) -> tuple[np.ndarray, Intervals | None]:
        return self._periods.cut_open(x), None

    @property
    def latent_cells(self) -> np.ndarray | None:
        return self._spans > 0

    def _latent(self, recorded: np.ndarray) -> Tensor:
        turns = pm.DiscreteUniform(self.latent_name, -_MOST_TURNS, _MOST_TURNS, dims=INTERVAL)
        return recorded + turns * self._spans[self._spans > 0]

    def latent_of(self, cells: np.ndarray) -> np.ndarray:
        spans = self._spans
        return np.round((cells - self.spec.observed)[spans > 0] / spans[spans > 0]).astype(np.int64)

    def cells_of(self, latent: np.ndarray) -> np.ndarray:
        cells, spans = self.spec.observed.copy(), self._spans
        cells[spans > 0] += latent * spans[spans > 0]
        return cells

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return self._imputed(self._periods.by_column(self.spec.d), held)

    def observe(self, x: np.ndarray, rng: np.random.Generator, rows: Any = slice(None)) -> np.ndarray:
        return self._periods.cut_open(x)

    def comparable(self, x: np.ndarray, rows: np.ndarray, component: Component) -> np.ndarray:
        return self._periods.nearest(x, component.location + component.drift)
