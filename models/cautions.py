"""What a table shows by itself that its user should know."""

import numpy as np

from mixzoo.models.scaling import extreme_cells
from mixzoo.models.structures import Structure
from mixzoo.models.table import Table

_CELLS_NAMED = 10


def check_missing(table: Table) -> list[str]:
    missing = np.isnan(table.values)
    for name in np.array(table.columns)[missing.all(axis=0)]:
        raise ValueError(f"Column {str(name)!r} has no values at all; leave it out.")
    if not missing.any():
        return []
    return [f"{missing.sum()} missing cells, in {missing.any(axis=1).sum()} rows, are integrated out."]


def _extreme_cautions(table: Table) -> list[str]:
    cells = [(row, place) for place, column in enumerate(table.values.T) for row in extreme_cells(column)]
    named = [
        f"Column {table.columns[place]!r} has an extreme value, {table.values[row, place]:g}, in row "
        f"{table.index[[row]].tolist()[0]!r}."
        for row, place in cells[:_CELLS_NAMED]
    ]
    if len(cells) > _CELLS_NAMED:
        named.append(f"There are {len(cells) - _CELLS_NAMED:,} more such cells.")
    remedy = "Such a row may take a component of its own; correct it, or set it to NaN."
    return [" ".join([*named, remedy])] if cells else []


def shape_cautions(table: Table, k: int, structure: Structure) -> list[str]:
    n, d = int((~table.blank).sum()), len(table.columns)
    cautions = []
    if d and n <= d + k and not structure.is_diagonal:
        cautions.append(
            f"{n} rows are too few for {d} columns and k = {k}, so the covariances rest largely on their prior. "
            'Consider covariance="factor", or fewer columns.'
        )
    return cautions + _extreme_cautions(table)
