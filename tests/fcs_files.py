"""FCS files written byte by byte from the standard, apart from mixzoo's own writer."""

import struct

import numpy as np


def packed(events, layout, order="little"):
    """`layout` has a type and a width in bits for each channel, such as ("I", 24)."""
    sign = "<" if order == "little" else ">"
    return b"".join(
        int(value).to_bytes(bits // 8, order) if kind == "I" else struct.pack(sign + kind.lower(), value)
        for event in events
        for value, (kind, bits) in zip(event, layout, strict=True)
    )


def fcs_bytes(events, layout=None, keywords=(), *, order="little", version="3.1", data=None, header=None):
    """A keyword set to None is left out. `header(first, last)` gives the four fields after TEXT's."""
    layout = layout or [("F", 32)] * len(events[0])
    if data is None:
        data = packed(events, layout, order)
    first = 4096
    last = first + len(data) - 1
    text = {
        "$BYTEORD": "1,2,3,4" if order == "little" else "4,3,2,1",
        "$DATATYPE": layout[0][0],
        "$MODE": "L",
        "$NEXTDATA": 0,
        "$PAR": len(layout),
        "$TOT": len(events),
    }
    if version != "2.0":
        text |= {"$BEGINDATA": first, "$ENDDATA": last}
    for n, (kind, bits) in enumerate(layout, 1):
        text |= {f"$P{n}N": f"FL{n}-A", f"$P{n}B": bits, f"$P{n}E": "0,0", f"$P{n}R": 262144}
        if kind != layout[0][0]:
            text[f"$P{n}DATATYPE"] = kind
    pairs = [pair for pair in (text | dict(keywords)).items() if pair[1] is not None]
    segment = ("/" + "".join(f"{key}/{str(value).replace('/', '//')}/" for key, value in pairs)).encode()
    fields = (58, 57 + len(segment), *(header(first, last) if header else (first, last, 0, 0)))
    opening = f"FCS{version}    " + "".join(f"{field:>8}" for field in fields)
    return (opening.encode() + segment).ljust(first) + data + b"00000000"


def named(*channels):
    """The keywords of channels given as "detector" or "detector=label"."""
    pairs = enumerate((channel.partition("=") for channel in channels), 1)
    return {
        f"$P{n}{key}": text
        for n, (name, _, label) in pairs
        for key, text in (("N", name), ("S", label))
        if text
    }


SPILL = np.array([[1, 0.2, 0.0], [0.05, 1, 0.3], [0.0, 0.1, 1]])
POPULATIONS = np.array([[20_000, 0, 0], [20_000, 8000, 0], [0, 0, 30_000]])


def stained_sample(shares, size, seed, order=(0, 1, 2), markers=("CD3", "CD4", "CD19")):
    """A file with a clock and three markers that spill into each other, and each event's population."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, size, p=shares)
    dyes = POPULATIONS[truth] * rng.lognormal(0, 0.25, (size, 3)) + rng.normal(0, 40, (size, 3))
    keywords = {"$P1N": "Time", "$SPILLOVER": "3,B-A,Y-A,R-A," + ",".join(map(str, SPILL.ravel()))}
    for n, place in enumerate(order, 2):
        keywords |= {f"$P{n}N": "BYR"[place] + "-A", f"$P{n}S": markers[place]}
    events = np.column_stack([np.arange(size), (dyes @ SPILL)[:, list(order)]])
    return fcs_bytes(events, keywords=keywords), truth
