"""All that a user gives by row beside the data. One record aligns, subsets and stores whatever it holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.table import Table


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


@dataclass
class Alignment:
    """Puts what is given by row in the order of a table's rows, and keeps cautions about that."""

    table: Table
    cautions: list[str] = field(default_factory=list)
    is_new: bool = False  # whether the rows are to be predicted

    def _by_index(self, given: Any, name: str) -> Any:
        own, wanted = given.index, self.table.index
        if own.equals(wanted) or len(own) != len(wanted):  # the reader names the length that it needs
            return given
        same_labels = own.is_unique and wanted.is_unique and bool(wanted.isin(own).all())
        if same_labels and self.table.indexed:
            return given.iloc[own.get_indexer(wanted)]
        if not (_is_default(own) or _is_default(wanted)):
            raise ValueError(
                f"{name} and the data have different row labels, or repeated ones in another order. Give {name} "
                "the data's index, or pass it as an array to match the rows by position."
            )
        caution = (
            f"{name} and the data have different row labels, so their rows were matched by position. If that is "
            f"right, pass {name} as an array; if not, give both the same index."
        )
        if (self.table.indexed or same_labels) and caution not in self.cautions:
            self.cautions.append(caution)
        return given

    def __call__(self, given: Any, name: str) -> Any:
        """Whatever has an index goes by it, and anything else by position. An image's pixels become rows."""
        if isinstance(given, xr.DataArray):
            given = given.to_pandas() if given.ndim < 3 and given.dims[0] in given.indexes else given.values
        if image := self.table.image:
            array = np.asarray(given, object) if isinstance(given, list) else given
            if getattr(array, "shape", ())[:2] == image:
                return np.asanyarray(array).reshape(-1, *array.shape[2:])
        return self._by_index(given, name) if isinstance(given, pd.Series | pd.DataFrame) else given


@dataclass(frozen=True, eq=False)
class RowOption:
    """One option's checked values. Every field that is an array has the rows along its first axis."""

    #: Of the option, and of its entry in a saved fit. Neither that nor a field's name may change.
    name: ClassVar[str]
    any_k: ClassVar[bool] = False  # whether it works with a range for k
    for_new_rows: ClassVar[bool] = False  # whether `predict` takes it
    may_be_left_out: ClassVar[bool] = False  # of `predict`, though the fit has it
    given_by_row: ClassVar[bool] = True  # whether its keyword has a value for each row

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        raise NotImplementedError

    def applied_to(self, table: Table) -> Table:
        """The data, as this option has it modelled."""
        return table

    def matched_to(self, fitted: Self) -> Self:
        """Of new rows, in the terms of the fitted ones."""
        return self

    def take(self, rows: np.ndarray | slice) -> Self:
        arrays = {name: value for name, value in self.entry().items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: value[rows] for name, value in arrays.items()})

    def entry(self) -> dict[str, Any]:
        """Its stored form: arrays, indexes, and what JSON can hold."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def restore(cls, entry: Mapping[str, Any], table: Table) -> Self:
        return cls(**entry)


class RowData:
    """At most one option of each class."""

    def __init__(self, *options: RowOption | None) -> None:
        self._options = {type(option): option for option in options if option is not None}

    def __iter__(self) -> Iterator[RowOption]:
        return iter(self._options.values())

    def get[Option: RowOption](self, kind: type[Option]) -> Option | None:
        found = self._options.get(kind)
        return found if isinstance(found, kind) else None

    def without(self, kind: type[RowOption]) -> "RowData":
        return RowData(*(option for option in self if not isinstance(option, kind)))

    def take(self, rows: np.ndarray | slice) -> "RowData":
        return RowData(*(option.take(rows) for option in self))

    def differences(self, other: "RowData") -> list[str]:
        """The names of the options that are not the same in both."""
        ours, theirs = ({option.name: option.entry() for option in each} for each in (self, other))
        return [name for name in ours | theirs if not _are_equal(ours.get(name), theirs.get(name))]


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_are_equal(first[name], second[name]) for name in first)
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return first.equals(second) if isinstance(first, pd.Index) else first == second


NO_ROW_DATA = RowData()
