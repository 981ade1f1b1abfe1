"""What a table shows by itself that its user should know."""

import numpy as np

from mixzoo.models.scaling import tame_limits
from mixzoo.models.structures import Structure
from mixzoo.models.table import Table


def check_missing(table: Table) -> list[str]:
    missing = np.isnan(table.values)
    for name in np.array(table.columns)[missing.all(axis=0)]:
        raise ValueError(f"Column {str(name)!r} has no values at all; leave it out.")
    if not missing.any():
        return []
    return [f"{missing.sum()} missing cells, in {missing.any(axis=1).sum()} rows, are integrated out."]


def shape_cautions(table: Table, k: int, structure: Structure) -> list[str]:
    n, d = int((~np.isnan(table.values).all(axis=1)).sum()), len(table.columns)
    cautions = []
    if n <= d + k and not structure.is_diagonal:
        cautions.append(
            f"{n} rows are too few for {d} columns and k = {k}, so the covariances rest largely on their prior. "
            'Consider covariance="factor", or fewer columns.'
        )
    for name, column in zip(table.columns, table.values.T, strict=True):
        low, high = tame_limits(column)
        wild = np.flatnonzero((column < low - 4 * (high - low)) | (column > high + 4 * (high - low)))
        if 0 < wild.size <= max(1, n // 100):
            cautions.append(
                f"Column {name!r} has an extreme value, {column[wild[0]]:g}, in row {table.index[wild[0]]!r}. "
                "Such a row may take a component of its own; correct it, or set it to NaN."
            )
            break
    return cautions
