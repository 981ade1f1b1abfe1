"""What each channel of an FCS file measures, and how its stored values map to intensities."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mixzoo.tables.fcs import FcsFile
from mixzoo.tables.fcs_counters import is_counter
from mixzoo.tables.fcs_keywords import damaged, number
from mixzoo.tables.names import unique_names

_BOOKKEEPING = re.compile(
    r"time(?:[ _-]?(?:stamp|[lm]sw)|\W.*)?|t[lm]sw|hdr-\w+|(?:event|cell)[ _]?(?:length|#|count|number)"
    r"|file[ _]?n(?:um|o)\w*|sample[ _]?id|cluster(?:_\d+)?",
    re.IGNORECASE,
)
_PULSE_SHAPE = re.compile(r"center|offset|width|residual|amplitude|beaddist", re.IGNORECASE)
_BOOKKEEPING_TYPES = ("time", "index", "classification")  # of $PnTYPE
_SCATTER = re.compile(r"[a-z]?[FS]SC|[FS]S(?![a-z])|(?:forward|side)[ _]scatter", re.IGNORECASE)
# Nd142Di, CD4(Nd145)Dd, Nd(144.912)-Dual
_ION_DETECTOR = re.compile(
    r"[A-Z][a-z]?(?:\(?\d{2,3}(?::\d+)?\)?D[di]|\(\d{2,3}(?:\.\d+)?\)-?(?:Dual|D[di]))$"
)
_TAGS = "La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Ir|Pt"
_TAG = re.compile(
    rf"(?<![A-Za-z\d])(?:(?:{_TAGS})\(?1[3-9]\d|1[3-9]\d(?:{_TAGS}))(?![a-z\d])"
)  # Nd142, 142Nd
_MASS_CYTOMETER = re.compile(r"cytof|dvs|helios|fluidigm", re.IGNORECASE)


@dataclass(frozen=True)
class Channel:
    place: int
    detector: str  # $PnN
    label: str  # $PnS
    name: str  # the marker's, if the file has one
    kind: str  # "marker", "scatter", "bookkeeping" or "counter"
    reach: float  # $PnR
    decades: float  # of a logarithmic amplifier; 0 for a linear one
    floor: float  # the intensity of a logarithmic amplifier's channel 0
    gain: float
    shown_on_log_axis: bool

    def intensity(self, stored: np.ndarray) -> np.ndarray:
        if self.decades:
            return self.floor * 10 ** (self.decades * stored / self.reach)
        return stored / self.gain

    @property
    def is_measurement(self) -> bool:
        return self.kind in ("marker", "scatter")

    @property
    def top(self) -> float:
        return float(self.intensity(np.asarray(self.reach)))


def is_mass_cytometry(file: FcsFile) -> bool:
    """Exports often lose $CYT, so a mass cytometer is also known by the isotopes that name its channels."""
    model = file.keywords.get("$CYT", "")
    tagged = sum(
        bool(_TAG.search(f"{name} {_label(file, place)}")) for place, name in enumerate(file.channels)
    )
    return bool(_MASS_CYTOMETER.search(model)) or any(map(_ION_DETECTOR.search, file.channels)) or tagged > 1


def _label(file: FcsFile, place: int) -> str:
    return " ".join(file.keyword(place, "S").split())


def _kind(file: FcsFile, place: int, mass: bool) -> str:
    detector, declared = file.channels[place], file.keyword(place, "TYPE").lower()
    if declared in _BOOKKEEPING_TYPES or _BOOKKEEPING.fullmatch(detector):
        return "bookkeeping"
    if mass and _PULSE_SHAPE.fullmatch(detector):
        return "bookkeeping"
    if "scatter" in declared or _SCATTER.match(detector):
        return "scatter"
    return "counter" if is_counter(detector) or is_counter(_label(file, place)) else "marker"


def _names(file: FcsFile, kinds: list[str]) -> list[str]:
    """A marker that several channels measure, as area and height do, is followed by each one's detector."""
    markers = [
        (_label(file, place) if kind in ("marker", "counter") else "") or detector
        for place, (detector, kind) in enumerate(zip(file.channels, kinds, strict=True))
    ]
    uses = Counter(markers)
    names = [
        marker if uses[marker] == 1 or marker == detector else f"{marker} ({detector})"
        for marker, detector in zip(markers, file.channels, strict=True)
    ]
    return unique_names(names, [])


def _amplifier(file: FcsFile, place: int) -> tuple[float, float]:
    written = file.keyword(place, "E") or "0,0"
    try:
        decades, floor = map(float, written.split(","))
        if not (0 <= decades <= 20 and 0 <= floor < np.inf):
            raise ValueError
    except ValueError:
        raise damaged(f"$P{place + 1}E is {written!r}, not an amplifier's decades and offset") from None
    return decades, floor or 1.0  # the standard reads the common "4,0" as "4,1"


def describe_channels(file: FcsFile, as_format_3: bool = False) -> list[Channel]:
    """Fits of format 3 or less undid a logarithmic amplifier even where the file gave no range for it."""
    mass = is_mass_cytometry(file)
    kinds = [_kind(file, place, mass) for place in range(len(file.channels))]
    channels = []
    for place, (name, kind) in enumerate(zip(_names(file, kinds), kinds, strict=True)):
        decades, floor = _amplifier(file, place)
        reach = number(file.keywords, f"$P{place + 1}R", None if decades else 0)
        if not reach:  # as in the channels that Cytosplore adds; decades mean nothing without a range
            reach, decades = 262_144, decades if as_format_3 else 0.0
        gain = number(file.keywords, f"$P{place + 1}G", 1) or 1
        display = file.keyword(place, "D") or file.keywords.get(f"P{place + 1}DISPLAY", "")
        logarithmic = bool(decades) or display.lower().startswith("log")
        channels.append(
            Channel(
                place,
                file.channels[place],
                _label(file, place),
                name,
                kind,
                reach,
                decades,
                floor,
                gain,
                logarithmic,
            )
        )
    return channels
