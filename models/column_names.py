"""Find a fit's columns in a new table, whose header may be spelt a little differently."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable


def _by_plain_form(names: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in names:
        found[" ".join(unicodedata.normalize("NFC", name).casefold().split())].append(name)
    return found


def match_names(wanted: Iterable[str], available: Iterable[str]) -> dict[str, str]:
    """The available name for each wanted one that has any: itself, or the one that differs only in case or blanks."""
    wanted, available = dict.fromkeys(wanted), dict.fromkeys(available)
    matched = {name: name for name in wanted if name in available}
    spare = _by_plain_form(name for name in available if name not in matched)
    for form, names in _by_plain_form(name for name in wanted if name not in matched).items():
        if form in spare and len(names) + len(spare[form]) > 2:
            raise ValueError(
                f"The new data has {spare[form]} for the fit's {names}, which is ambiguous. "
                "Spell the names as the fit does."
            )
        matched |= zip(names, spare.get(form, ()), strict=False)
    return {name: matched[name] for name in wanted if name in matched}
