"""Recognise numeric columns that are not measurements.

Dropping a measurement does more harm than keeping an identifier, so names match by whole words, and
most only over whole numbers: an ``ID`` of 2.5 is an inner diameter.
"""

import re

import numpy as np
import pandas as pd

from .fcs_counters import is_counter

ENTITY = r"(?:sample|subject|patient|participant|respondent|specimen|individual|animal|customer|user|record)"
IDENTIFIER = re.compile(
    rf"(?:.* )?(?:id|ids|identifier|uuid|barcode)|id (?:of|no|nr|num|number|code)\b.*|id {ENTITY}"
    rf"|{ENTITY}(?: ?(?:id|no|nr|num|number|code|name|index))?"
    r"|(?:row|case|serial|accession|event|obs|observation) ?(?:id|no|nr|num|number|names?|index)"
    r"|(?:cell|gene|well|plate)id|(?:zip|post|postal) ?code|zip|phone(?: number)?|unnamed 0"
)
ONLY_IDENTIFIER = re.compile(
    rf"(?:.* )?(?:{ENTITY} ?(?:id|code|name)|identifier|uuid|barcode)|{ENTITY} ?(?:no|nr|num|number)|id {ENTITY}"
)
# These may name a measurement too, so the values must also be distinct.
POSSIBLE_IDENTIFIER = re.compile(r"index|idx|row|obs|observation|case|key|serial|nr")
NUMBER_SIGNS = ("#", "No", "No.", "no.")  # NO is nitric oxide
LABEL = re.compile(r"(?:(?:true|known|predicted|class|cluster) )?(?:labels?|class|cluster|group|category)")
CYTOMETRY_CHANNEL = re.compile(
    r"(?i:[FS]SC(?![a-z])|FL\d+[-._ ]?[AHW]$|event.length$)|[A-Z][a-z]?\d{2,3}D[di]$"
)
CYTOMETRY_CLOCK = re.compile(r"time(?: (?:s|ms|sec|stamp|lsw|msw))?|hdr (?:t|ce|se|v)")
DATE = re.compile(r"(?:.* )?(?:date|datetime)|date of .*|day|datum|dob")
# From 1954 to 2064, as a spreadsheet's day count and as YYYYMMDD.
DATE_RANGES = ((20_000, 60_000), (1954_00_00, 2065_00_00))
SHORTEST_COUNT = 5


def is_cytometry(frame: pd.DataFrame) -> bool:
    return frame.attrs.get("format") == "fcs" or any(CYTOMETRY_CHANNEL.match(str(name)) for name in frame)


def role_by_name(name: str) -> str | None:
    """Why a column of this name, holding text or whole numbers, is not a measurement."""
    words = _words(name)
    if LABEL.fullmatch(words):
        return "named as a label"
    return "named as an identifier" if IDENTIFIER.fullmatch(words) else None


def names_only_identifiers(name: str) -> bool:
    """Whether no measurement would have this name. ``ID`` may be a diameter, and ``Id`` a current."""
    words = _words(name)
    is_id = words.split()[-1:] == ["id"] and not re.search(r"ID|^Id\W*$", name)
    return is_id or bool(ONLY_IDENTIFIER.fullmatch(words))


def role_of_numbers(name: str, values: np.ndarray, cytometry: bool) -> str | None:
    """Why these numbers, none of them missing, are not a measurement; None if they may be one."""
    if cytometry and CYTOMETRY_CLOCK.fullmatch(_words(name)):
        return "the cytometer's acquisition time or volume"
    if cytometry and is_counter(name):
        return "the cytometer's count or flag of events"
    if _are_dates(name, values):
        return "dates written as numbers"
    if names_only_identifiers(name):
        return "named as an identifier"
    if not (np.isfinite(values) & (values == np.floor(values))).all():
        return None
    if role := role_by_name(name):
        return role
    if ((values >= 1e15) & (values < 1e16)).all() and (values % 1000).any():
        return "identifier codes of 16 digits"
    if len(values) >= SHORTEST_COUNT and (np.diff(values) == 1).all():
        if values[0] in (0, 1):
            return "row numbers"
        if values[0] >= 1000 and len(values) >= 4 * SHORTEST_COUNT:
            return "serial numbers"
    may_identify = name in NUMBER_SIGNS or POSSIBLE_IDENTIFIER.fullmatch(_words(name))
    if may_identify and len(np.unique(values)) == len(values) >= SHORTEST_COUNT:
        return "named as an identifier"
    return None


def _are_dates(name: str, values: np.ndarray) -> bool:
    if not DATE.fullmatch(_words(name)):
        return False
    return any(((low <= values) & (values <= high)).all() for low, high in DATE_RANGES)


def _words(name: str) -> str:
    """'SampleID', 'sample_id' and 'Sample.Id' all give 'sample id'."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()
