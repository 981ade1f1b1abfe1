"""Column names that are present, tidy and distinct."""

import unicodedata
from collections.abc import Sequence

ROW_NAME = "row_name"


def unique_names(written: Sequence[str], notes: list[str]) -> list[str]:
    """Name the unnamed columns by position, and number the repeats of a name."""
    tidy = [
        " ".join(unicodedata.normalize("NFC", name).split()) or f"column_{position}"
        for position, name in enumerate(written, 1)
    ]
    reserved = set(tidy)
    names: dict[str, None] = {}
    for name in tidy:
        if name in names:
            copy = 2
            while f"{name}_{copy}" in reserved:
                copy += 1
            notes.append(f"A repeat of the column name {name!r} is renamed '{name}_{copy}'.")
            name = f"{name}_{copy}"
            reserved.add(name)
        names[name] = None
    return list(names)


def listed(items: Sequence[object], limit: int = 30) -> str:
    """The first items for a message, and a count of the rest."""
    shown = ", ".join(repr(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"
