"""The `samples=` option: which sample each row comes from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.table import Table, on_rows_of


@dataclass(frozen=True, eq=False)
class Samples:
    codes: np.ndarray  # (n,)
    names: tuple[Any, ...]  # in order of first appearance

    @cached_property
    def shares(self) -> np.ndarray:
        return np.bincount(self.codes) / self.codes.size


def read_samples(given: Any, table: Table) -> Samples | None:
    n = len(table.values)
    if given is None or (isinstance(given, Samples) and given.codes.size == n):
        return given
    if (
        isinstance(given, str | dict | set)
        or getattr(given, "ndim", 1) != 1
        or not hasattr(given, "__len__")
        or len(given) != n
    ):
        raise ValueError(
            f"samples needs one value for each of the {n} rows, such as a column of a DataFrame."
        )
    codes, found = pd.factorize(pd.Series(on_rows_of(table, given, "samples")))
    if (codes < 0).any():
        raise ValueError(
            f"samples is missing in row {table.index[codes.argmin()]!r}. Give every row its sample."
        )
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in found.tolist())
    if len(set(map(str, names))) < len(names):
        raise ValueError("samples spells one name in two ways, as 1 and '1' do. Use one type for all.")
    if len(names) == n > 1:
        raise ValueError(
            "samples gives each row a sample of its own. It must name groups of rows, such as files."
        )
    return Samples(codes.astype(np.int32), names)
