"""Compensation by the spillover matrix that a file carries."""

from collections.abc import Collection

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


def _has_matrix(written: str) -> bool:
    """Where none was set, some instruments write 0, the channels' names alone, or names and zeros."""
    count, *fields = [field.strip() for field in written.split(",")]
    if not count.isdecimal() or len(fields) < int(count):
        return bool(written.strip(", "))
    return any(field.strip("0.") for field in fields[int(count) :])


def _touches(file: FcsFile, keyword: str, places: Collection[int]) -> bool:
    """A matrix that cannot be read may: programs that transform a file leave it stale."""
    count, *fields = file.keywords[keyword].split(",")
    try:
        return any(_place(name, file, keyword) in places for name in fields[: int(count)])
    except ValueError:
        return True


def compensate_in_place(
    file: FcsFile, intensities: np.ndarray, transformed: Collection[int], notes: list[str]
) -> None:
    """`transformed` are the places of the channels whose values are not intensities any more."""
    from flowutils import compensate  # only cytometry users pay for the import

    keyword = next((name for name in _KEYWORDS if _has_matrix(file.keywords.get(name, ""))), None)
    if keyword is None:
        unread = " Its $COMP does not say which channels it is for." if "$COMP" in file.keywords else ""
        if empty := [name for name in _KEYWORDS if file.keywords.get(name, "").strip("0, ")]:
            unread += f" Its {empty[0]} names channels, but gives no coefficients."
        notes.append(f"Not compensated: the file has no spillover matrix.{unread}")
        return
    if any(name.startswith(("Comp-", "FJComp-")) for name in file.channels):
        notes.append("Not compensated again: the channels' names say that they already are.")
        return
    if transformed and _touches(file, keyword, transformed):
        notes.append(f"Not compensated again: the channels of the file's {keyword} seem transformed already.")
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
