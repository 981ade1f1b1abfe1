"""An option that names each row's group, such as its sample or its batch."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mixzoo.models.row_data import Alignment, RowOption


def level_name(value: Any) -> str:
    """1.0 is the level 1, since a column with a blank is read as floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@dataclass(frozen=True, eq=False)
class RowGroups(RowOption):
    for_new_rows = True
    unit: ClassVar[str]  # what one group is called

    codes: np.ndarray  # (n,)
    names: tuple[Any, ...]  # in order of first appearance

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        given, table, n = rows(given, cls.name), rows.table, len(rows.table.values)
        flat = not isinstance(given, str | dict | set) and getattr(given, "ndim", 1) == 1
        if not (flat and hasattr(given, "__len__") and len(given) == n):
            raise ValueError(
                f"{cls.name} needs one value for each of the {n} rows, such as a column of a DataFrame."
            )
        codes, found = pd.factorize(pd.Series(given))
        if (codes < 0).any():
            raise ValueError(
                f"{cls.name} is missing in row {table.index[codes.argmin()]!r}. Give every row its {cls.unit}."
            )
        names = tuple(name.item() if isinstance(name, np.generic) else name for name in found.tolist())
        if len(set(map(str, names))) < len(names):
            raise ValueError(
                f"{cls.name} spells one name in two ways, as 1 and '1' do. Use one type for all."
            )
        if len(names) == n > 1 and not rows.is_new:
            raise ValueError(
                f"{cls.name} gives each row a {cls.unit} of its own. It must name groups of rows, such as files."
            )
        return cls(codes.astype(np.int32), names)

    def matched_to(self, fitted: Self) -> Self:
        """The fitted groups keep their numbers, and any others follow."""
        places = {str(name): place for place, name in enumerate(fitted.names)}
        places = {level_name(name): place for place, name in enumerate(fitted.names)} | places
        names, recoded = [*fitted.names], []
        for name in self.names:
            recoded.append(places.get(str(name), places.get(level_name(name), len(names))))
            if recoded[-1] == len(names):
                names.append(name)
        return replace(self, codes=np.array(recoded, np.int32)[self.codes], names=tuple(names))
