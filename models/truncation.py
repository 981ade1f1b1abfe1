"""Tell limits at which rows were dropped from those at which values were censored."""

from collections.abc import Sequence

import numpy as np

from mixzoo.models.table import Table

_FEWEST_CLOSE = 3


def _stops_short(distances: np.ndarray, past: int) -> bool:
    """Whether the rows stay dense up to a limit, with too few at or past it to be their tail.

    Of the 3 sqrt(n) nearest rows, an even density puts a quarter in the quarter of their span that is closest
    to the limit, and a tail that dies out before it puts hardly any. The test asks for a tenth.
    """
    nearest = np.sort(distances)[: round(3 * np.sqrt(distances.size))]
    close = nearest[nearest <= nearest.max(initial=0) / 4]
    is_dense = close.size >= max(nearest.size / 10, _FEWEST_CLOSE)
    return bool(is_dense and close[0] <= close[-1] / 2 and 8 * past < close.size)


def truncated_ends(
    table: Table, points: np.ndarray, steps: np.ndarray, limits: Sequence[tuple[float, float] | None]
) -> list[str]:
    """Each given limit that looks so, with its column. `points` are the values, spread within their `steps`."""
    found = []
    for place, pair in enumerate(limits):
        for inwards, limit in zip((1, -1), pair or (), strict=False):
            depths = inwards * (table.values[:, place] - limit)
            distances = inwards * (points[depths > 0, place] - limit) - steps[place] / 2
            if np.isfinite(limit) and _stops_short(distances.clip(0), int((depths <= 0).sum())):
                found.append(f"{table.columns[place]!r} at {limit:g}")
    return found
