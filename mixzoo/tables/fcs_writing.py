"""A copy of an FCS file with one more channel, in the plainest form of FCS 3.1 that holds its values."""

import os
import re

import numpy as np

from .fcs import FcsFile
from .fcs_keywords import HEADER_BYTES, Keywords, number
from .names import unique_names
from .write import atomic_path

_LAYOUT = re.compile(r"\$(?:(?:BEGIN|END)(?:DATA|STEXT|ANALYSIS)|P\d+DATATYPE|UNICODE)")
_NUMERIC = re.compile(r"\$(?:P\d+[DG]|TIMESTEP|SPILLOVER)|SPILL")  # readers fail on a blank one
_DELIMITERS = "|/\\!~^\x0c\x1e"
_LARGEST_IN_HEADER = 99_999_999


def _storage(file: FcsFile) -> tuple[str, str]:
    """$DATATYPE and the dtype. Many readers take neither mixed types nor odd widths."""
    if all(map(file.is_integer, range(len(file.channels)))) and file.events.max() < 2**32:
        return "I", "<u4"
    with np.errstate(over="ignore"):
        single = np.array_equal(file.events.astype(np.float32), file.events, equal_nan=True)
    return ("F", "<f4") if single else ("D", "<f8")


def _kept(file: FcsFile, replaced: Keywords) -> Keywords:
    """In their own spelling, since flowCore minds its case. FCS 3.1 has no empty values, but allows a blank."""
    return {
        key: value or " "
        for key, value in file.written.items()
        if key
        and key.upper() not in replaced
        and not _LAYOUT.fullmatch(key.upper())
        and (value or not _NUMERIC.fullmatch(key.upper()))
    }


def _description(file: FcsFile, name: str, top: int, datatype: str, bits: int) -> Keywords:
    """The keywords that describe the copy's own events."""
    names = unique_names([*file.channels, name], [])
    added = f"$P{len(names)}"
    keywords = {f"{added}S": names[-1]}
    for n, channel in enumerate(names[:-1], 1):
        stated = number(file.keywords, f"$P{n}R", 0)
        reach = stated or np.nanmax(file.events[:, n - 1], initial=0) + 1
        keywords |= {
            f"$P{n}N": channel,
            f"$P{n}B": str(bits),
            f"$P{n}R": str(int(np.ceil(min(reach, 2**32 if datatype == "I" else 2**63)))),
            f"$P{n}E": (file.keyword(n - 1, "E") if stated else "") or "0,0",
        }
    keywords |= {f"{added}N": names[-1], f"{added}B": str(bits), f"{added}R": str(top), f"{added}E": "0,0"}
    # In a file that it has transformed, flowCore needs these for every channel.
    if "FLOWCORE_$P1RMAX" in file.keywords:
        keywords |= {f"flowCore_{added}Rmin": "0", f"flowCore_{added}Rmax": str(top - 1)}
    unused = ("$NEXTDATA", "$BEGINSTEXT", "$ENDSTEXT", "$BEGINANALYSIS", "$ENDANALYSIS")
    return keywords | dict.fromkeys(unused, "0") | {
        "$PAR": str(len(names)),
        "$TOT": str(len(file.events)),
        "$MODE": "L",
        "$DATATYPE": datatype,
        "$BYTEORD": "1,2,3,4",
        "$ORIGINALITY": "Appended",
    }  # fmt: skip


def _text(keywords: Keywords, first: int, last: int) -> bytes:
    """Of one length whatever the offsets. Readers differ on escapes, so the delimiter is one that needs none."""
    pairs = keywords | {"$BEGINDATA": f"{first:020}", "$ENDDATA": f"{last:020}"}
    words = [word for pair in pairs.items() for word in pair]
    mark = min(_DELIMITERS, key="".join(words).count)
    return (mark + "".join(word.replace(mark, 2 * mark) + mark for word in words)).encode()


def without_last_channel(file: FcsFile) -> FcsFile:
    """Undoes `write_with_channel`, whose next channel then replaces the keywords of this one."""
    return FcsFile(file.keywords, file.written, file.channels[:-1], file.events[:, :-1])


def write_with_channel(file: FcsFile, name: str, values: np.ndarray, path: str | os.PathLike[str]) -> None:
    """`values` are whole numbers of 0 or more, one for each event."""
    datatype, dtype = _storage(file)
    data = np.column_stack([file.events, values]).astype(dtype, order="C")
    top = max(4, 2 ** int(values.max()).bit_length())
    description = _description(file, name, top, datatype, 8 * data.itemsize)
    keywords = _kept(file, description) | description
    first = HEADER_BYTES + len(_text(keywords, 0, 0))
    last = first + data.nbytes - 1
    offsets = (HEADER_BYTES, first - 1, *((first, last) if last <= _LARGEST_IN_HEADER else (0, 0)), 0, 0)
    with atomic_path(path) as temporary, temporary.open("wb") as out:
        out.write(b"FCS3.1    " + "".join(f"{offset:8}" for offset in offsets).encode())
        out.write(_text(keywords, first, last))
        out.write(data.data)
        out.write(b"00000000")  # no checksum
