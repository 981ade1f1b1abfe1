"""The `labels=` option: the rows whose group is known."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixzoo.models.row_data import Alignment, RowOption


@dataclass(frozen=True, eq=False)
class Labels(RowOption):
    name = "labels"

    known: np.ndarray  # (n,) each row's component, or -1
    classes: tuple[Any, ...]  # the groups' names, in order

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        given, n = rows(given, cls.name), len(rows.table.values)
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if isinstance(given, str | pd.DataFrame) or not hasattr(given, "__len__") or len(given) != n:
            raise ValueError(
                f"{cls.name} needs one value for each of the {n} rows, with None, NaN or -1 where unknown."
            )
        series = pd.Series(list(given), dtype=object)
        codes, groups = pd.factorize(series.where(series.notna() & ~series.isin([-1, "-1"])))
        classes = [group.item() if isinstance(group, np.generic) else group for group in groups]
        try:
            ordered = sorted(classes)
        except TypeError:
            ordered = sorted(classes, key=str)
        places = {name: place for place, name in enumerate(ordered)}
        return cls(np.array([*map(places.__getitem__, classes), -1], np.int32)[codes], tuple(ordered))
