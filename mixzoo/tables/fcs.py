"""The events of a flow cytometry file, FCS 2.0 to 3.2, as they are stored."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .fcs_keywords import (
    HEADER_BYTES,
    Keywords,
    Span,
    damaged,
    header_span,
    in_capitals,
    keyword_span,
    number,
    other_segments,
    read_keywords,
)
from .names import unique_names
from .options import Options

SIGNATURE = rb"FCS\d\.\d {4}"
WIDTHS = {"F": (32,), "D": (64,), "I": range(8, 65, 8)}
PADDING = b"\x00 \r\n"


@dataclass(frozen=True, eq=False)
class FcsFile:
    keywords: Keywords  # in capitals
    written: Keywords  # as the file spells them
    channels: list[str]  # $PnN, made distinct
    events: np.ndarray  # (events, channels)

    def keyword(self, channel: int, suffix: str) -> str:
        """Of a channel counted from 0; empty if the file has none."""
        return self.keywords.get(f"$P{channel + 1}{suffix}", "")

    def is_integer(self, channel: int) -> bool:
        return _datatype(self.keywords, channel + 1) == "I"


def _datatype(keywords: Keywords, n: int) -> str:
    return (keywords.get(f"$P{n}DATATYPE") or keywords.get("$DATATYPE", "")).upper()


def _bytes_of(keywords: Keywords, n: int) -> int:
    kind, bits = _datatype(keywords, n), int(number(keywords, f"$P{n}B"))
    if kind == "A" and bits:
        return bits  # characters
    if bits not in WIDTHS.get(kind, ()):
        raise ValueError(
            f"Channel {n} of the FCS file has the type {kind!r} with {bits} bits, which is not supported. "
            "Export it as FCS 3.1."
        )
    return bits // 8


def _lowest_byte_first(cells: np.ndarray, keywords: Keywords) -> np.ndarray:
    written = keywords.get("$BYTEORD", "")
    order = [int(place) for place in re.findall(r"\d", written)]
    rising = list(range(1, len(order) + 1))
    if cells.shape[1] == 1 or (len(order) > 1 and order == rising):
        return cells
    if len(order) > 1 and order == rising[::-1]:
        return cells[:, ::-1]
    if sorted(order) == rising and len(order) == cells.shape[1]:
        return cells[:, np.argsort(order)]
    raise damaged(f"the byte order {written!r} does not fit values of {cells.shape[1]} bytes")


def _from_digits(written: np.ndarray) -> np.ndarray:
    try:
        return written.astype(float)
    except ValueError:
        raise damaged("its events are declared as ASCII numbers, but hold other text") from None


def _decode(cells: np.ndarray, keywords: Keywords, n: int) -> np.ndarray:
    """One channel's values, from its (events, bytes)."""
    kind, size = _datatype(keywords, n), cells.shape[1]
    if kind == "A":
        return _from_digits(np.ascontiguousarray(cells).view(f"S{size}")[:, 0])
    cells = _lowest_byte_first(cells, keywords)
    if kind != "I":
        return np.ascontiguousarray(cells).view(f"<f{size}")[:, 0]
    values = np.ascontiguousarray(np.pad(cells, ((0, 0), (0, 8 - size)))).view("<u8")[:, 0]
    # Bits above the channel's range are the instrument's own flags.
    used = (math.ceil(number(keywords, f"$P{n}R", 0)) - 1).bit_length()
    return values & np.uint64(2**used - 1) if 1 < used < 8 * size else values


def _leaves_room(span: Span, content: bytes, keywords: Keywords) -> bool:
    """Whether the events begin after the keywords, and the file holds them and the segments that follow."""
    following = sum(last - first + 1 for first, last in other_segments(content, keywords) if first > span[0])
    text_first, text_last = header_span(content, 0)
    return not (span[0] < text_last and span[1] > text_first) and span[1] + following <= len(content)


def _data_span(content: bytes, keywords: Keywords, needed: int | None, notes: list[str]) -> Span:
    """The header's offsets are blank or 0 in a large file, and FCS 2.0 has no others."""
    given = dict.fromkeys([header_span(content, 1), keyword_span(keywords, "DATA")])
    spans = [span for span in given if span[0] >= HEADER_BYTES]
    if not spans:
        raise damaged("it does not say where its events begin")
    fitting = [span for span in spans if needed is not None and 0 <= span[1] - span[0] + 1 - needed <= 1]
    if spans[0][0] == spans[-1][0]:
        return max(fitting or spans)
    if needed is None or len(fitting) > 1:
        fitting = [span for span in spans if _leaves_room(span, content, keywords)]
    disagreement = f"header and $BEGINDATA put the events at bytes {spans[0][0]} and {spans[1][0]}"
    if len(fitting) != 1:
        raise damaged(f"its {disagreement}")
    notes.append(f"The {disagreement}. Only {fitting[0][0]} agrees with the file's size and event count.")
    return fitting[0]


def _event_bytes(content: bytes, keywords: Keywords, width: int, notes: list[str]) -> np.ndarray:
    """(events, width)."""
    declared = int(number(keywords, "$TOT")) if keywords.get("$TOT") else None
    first, last = _data_span(content, keywords, None if declared is None else declared * width, notes)
    if declared is None and not first <= last <= len(content):
        raise damaged("it gives no count of its events, and they do not end inside it")
    count = (last - first + 1) // width if declared is None else declared
    end = first + count * width
    # Some instruments put the last byte one place off.
    if end > len(content) or 0 < last < end - 2:
        held = max(min(last + 1 if last else end, len(content)) - first, 0) // width
        raise damaged(f"it declares {count} events, but holds {held}")
    spare = content[end : last + 1]
    if len(spare.rstrip(PADDING)) >= max(width if declared is not None else 0, 2):
        raise damaged(f"{len(spare)} bytes of data follow its {count} events")
    if len(spare) > 1:
        notes.append(f"Skipped {len(spare)} bytes of padding after the last event.")
    return np.frombuffer(content, np.uint8, count * width, first).reshape(count, width)


def _free_text_events(content: bytes, keywords: Keywords, channels: int, notes: list[str]) -> np.ndarray:
    first, last = _data_span(content, keywords, None, notes)
    values = _from_digits(np.array(content[first : last + 1].replace(b",", b" ").split()))
    count = int(number(keywords, "$TOT", len(values) // channels))
    if len(values) != count * channels:
        raise damaged(f"it holds {len(values)} values for {count} events in {channels} channels")
    return values.reshape(count, channels)


def parse_fcs(content: bytes, notes: list[str]) -> FcsFile:
    """The first data set of a file."""
    written = read_keywords(content)
    keywords = in_capitals(written)
    if keywords.get("$MODE", "L").upper() != "L":
        raise ValueError("The FCS file holds histograms, not events. Export it in list mode.")
    numbers = range(1, int(number(keywords, "$PAR")) + 1)
    if not numbers or number(keywords, "$TOT", 1) == 0:
        raise ValueError("The FCS file has no events.")
    if keywords.get("$P1B") == "*":
        events = _free_text_events(content, keywords, len(numbers), notes)
    else:
        edges = np.cumsum([0, *(_bytes_of(keywords, n) for n in numbers)])
        stored = _event_bytes(content, keywords, int(edges[-1]), notes)
        events = np.empty((len(stored), len(numbers)), order="F")
        for n in numbers:
            events[:, n - 1] = _decode(stored[:, edges[n - 1] : edges[n]], keywords, n)
    if number(keywords, "$NEXTDATA", 0):
        notes.append("The file holds several data sets; only the first was read.")
    names = [keywords.get(f"$P{n}N") or keywords.get(f"$P{n}S") or f"P{n}" for n in numbers]
    return FcsFile(keywords, written, unique_names(names, notes), events)


def read_stored_events(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    """The stored value of every event, in columns named by the channels' ``$PnN``."""
    options.allow_only(set(), "an FCS file")
    notes.append("FCS values are as stored: not compensated, scaled or transformed.")
    file = parse_fcs(content, notes)
    return pd.DataFrame(file.events, columns=file.channels, copy=False)
