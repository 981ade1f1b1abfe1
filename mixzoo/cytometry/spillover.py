"""Compensation by the spillover matrix that a file carries."""

import numpy as np

from mixzoo.tables.fcs import FcsFile

_KEYWORDS = ("$SPILLOVER", "SPILL", "SPILLOVER", "$SPILL")
_REMEDY = "To go without compensation, use --no-compensate (compensate=False)."
_WORST_CONDITION = 1e8


def _place(name: str, file: FcsFile, keyword: str) -> int:
    name = " ".join(name.split())
    if name in file.channels:
        return file.channels.index(name)
    if name.isdecimal() and 1 <= int(name) <= len(file.channels):  # some instruments give numbers
        return int(name) - 1
    raise ValueError(f"Its {keyword} matrix names the channel {name!r}, which it does not have. {_REMEDY}")


def compensate_in_place(file: FcsFile, intensities: np.ndarray, notes: list[str]) -> None:
    from flowutils import compensate  # only cytometry users pay for the import

    keyword = next((name for name in _KEYWORDS if file.keywords.get(name, "0") not in ("", "0")), None)
    if keyword is None:
        unread = " Its $COMP does not say which channels it is for." if "$COMP" in file.keywords else ""
        notes.append(f"Not compensated: the file has no spillover matrix.{unread}")
        return
    if any(name.startswith(("Comp-", "FJComp-")) for name in file.channels):
        notes.append("Not compensated again: the channels' names say that they already are.")
        return
    try:
        matrix, names = compensate.get_spill(file.keywords[keyword].rstrip(", "))
    except ValueError:
        raise ValueError(f"Its {keyword} is not a count, names and a square matrix. {_REMEDY}") from None
    if np.array_equal(matrix, np.eye(len(names))):
        notes.append("Not compensated: the file's spillover matrix is the identity.")
        return
    places = [_place(name, file, keyword) for name in names]
    if (
        len(set(places)) < len(places)
        or not np.isfinite(matrix).all()
        or np.linalg.cond(matrix) > _WORST_CONDITION
    ):
        raise ValueError(f"Its {keyword} matrix cannot be inverted. {_REMEDY}")
    intensities[:, places] = compensate.compensate(intensities[:, places], matrix)
    notes.append(f"Compensated {len(places)} channels by the file's {keyword} matrix.")
