"""The channels that are clustered unless others are asked for. Names decide, so all files of a run agree."""

import re
from collections import defaultdict

from mixzoo.cytometry.channels import Channel

_FEWEST_MARKERS = 2
_PULSE = re.compile(r"(.+?)(?:[-_ ]|(?<=SC)(?=W))(a|area|h|height|w|width|h?lin|h?log)", re.IGNORECASE)
_WIDTH = re.compile(r"(?:pulse ?|trigger pulse )?width", re.IGNORECASE)
_ISOTOPE = re.compile(
    r"\(?(?!C[dD]|Ki|Ly)([A-Z][a-z]?)\(?(\d{2,3})(?:\.\d+)?\)?(?:D[di]|-Dual)?|(\d{2,3})([A-Z][a-z]?)"
)
_ANTIGEN = re.compile(r"(?<![a-z])CD\d", re.IGNORECASE)


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.IGNORECASE)


_BARCODE = _word(r"bc(?![ -]?\d*[a-z]\d)|mcb|barcod(?:es?|ing)")
_PURPOSES = {
    "a DNA stain": _word(r"dna(?![ -]?pk)|intercalator|iridium|hoechst|draq ?5"),
    "a viability stain": _word(
        r"viab[a-z]*|live|dead|live.?dead|l[/_ -]?d|cis.?(?:platin|pt)|zombie[a-z]*|ghost|fv[sd]|sytox"
        r"|7.?aad|propidium|^(?:dapi|pi)(?:-[ahw])?$"
    ),
    "calibration beads": _word(r"beads?|eq ?(?:beads?)?"),
    "the background": _word(r"bckg|background|environ[a-z]*"),
    "the result of an analysis": _word(
        r"(?:t|opt|vi|fit|h)[_-]?sne|umap|flowsom|phenograph|(?:meta)?cluster(?:id)?|csplr|(?:separation|mahalanobis).dist"
    ),
}
_ELEMENTS = {"Pd": "a barcode", "Ir": "a DNA stain", "Ce": "calibration beads"}  # where no marker is named


def _pulse(name: str) -> tuple[str, str]:
    """The detector, and what is measured of its pulse: "a", "h", "w", "lin" or "log"."""
    if not (match := _PULSE.fullmatch(name)):
        return name, ""
    measure = match[2].lower()
    return match[1], measure[-3:] if measure.endswith(("lin", "log")) else measure[0]


def _element(name: str) -> str | None:
    match = _ISOTOPE.fullmatch(name)
    return match and (match[1] or match[4])


def _is_named(channel: Channel) -> bool:
    """A label such as FL1-Height for FL1-H, or 102Pd for Pd102Di, only repeats the detector."""
    if channel.kind != "marker" or not channel.label or _pulse(channel.label) == _pulse(channel.detector):
        return False
    return not (_element(channel.label) and _element(channel.label) == _element(channel.detector))


def _purpose(channel: Channel) -> str | None:
    """What the channel is for, if not to tell kinds of cell apart."""
    named = _is_named(channel)
    text = channel.label if named else channel.detector
    if _WIDTH.fullmatch(channel.detector):
        return "the width of a pulse"
    if not named and (purpose := _ELEMENTS.get(_element(text) or "")):
        return purpose
    if not named and _pulse(text)[1]:  # a filter, named after one of the dyes that it may pass
        return None
    purpose = next((purpose for purpose, words in _PURPOSES.items() if words.search(text)), None)
    # CD45 may carry a barcode; but an antigen that shares its channel with beads or dead cells is still one.
    if purpose and not _ANTIGEN.search(text):
        return purpose
    return "a barcode" if _BARCODE.search(text) else None


def auxiliary(channels: list[Channel]) -> dict[str, str]:
    """The channels that serve to sort out events, with their purposes; unless nothing else was stained."""
    markers = [channel for channel in channels if channel.kind == "marker"]
    purposes = {channel.name: purpose for channel in markers if (purpose := _purpose(channel))}
    others = [channel for channel in markers if channel.name not in purposes]
    # Among fluorescence detectors with no label, a stain that has one is what the experiment is about.
    only_stains = any(map(_is_named, markers)) and not any(
        _is_named(channel) or _element(channel.detector) or _ANTIGEN.search(channel.name)
        for channel in others
    )
    return {} if only_stains or not others else purposes


def _repeated_pulses(channels: list[Channel]) -> dict[str, str]:
    """Of one pulse's measures, the named one is clustered; else that of a logarithmic amplifier; else the area."""

    def merit(channel: Channel) -> tuple[bool, ...]:
        measure = _pulse(channel.detector)[1]
        return measure != "w", _is_named(channel), bool(channel.decades) or measure == "log", measure == "a"

    pulses = defaultdict(list)
    for channel in channels:
        pulses[_pulse(channel.detector)[0]].append(channel)
    return {
        channel.name: f"another measure of the same pulse as {best.name}"
        for measures in pulses.values()
        for best in [max(measures, key=merit)]
        for channel in measures
        if channel is not best
    }


def passed_over(channels: list[Channel]) -> dict[str, str]:
    """Why a channel is not clustered unless it is asked for."""
    reasons = _repeated_pulses(channels) | auxiliary(channels)
    others = [channel for channel in channels if channel.name not in reasons]
    if sum(map(_is_named, others)) >= _FEWEST_MARKERS:
        reasons |= {channel.name: "no marker is named for it" for channel in others if not _is_named(channel)}
    return {channel.name: reasons[channel.name] for channel in channels if channel.name in reasons}


def stains(channels: list[Channel]) -> list[Channel]:
    """The markers that are clustered by default."""
    reasons = passed_over(channels)
    return [channel for channel in channels if channel.kind == "marker" and channel.name not in reasons]
