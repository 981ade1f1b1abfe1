"""What a page says when the command line made it: how the file was read, and advice without Python."""

import re

from mixzoo.clusters.view import ClusterView
from mixzoo.results.grouping import Grouping
from mixzoo.results.view import FitView

_READING = "mixzoo_reading_notes"  # an attribute of a fit from the command line, with a note on each line
_FOR_THE_SHELL = {
    r"at\(k\) gives each": "The report's Number of clusters shows each",
    r"([Ss]ee) at\((\d+)\)": r"\1 \2 under Number of clusters in the report",
    r"or give k = (\d+)": r"or give --k \1",
    r"moments\(\) gives": "The report's Estimates give",
    r"fit\.merge\(\) joins": "mixzoo cluster joins",
    r"mixzoo\.cluster finds": "mixzoo cluster finds",
    r"Try a thin above \d+: about \d+ should do\.": "Try several times as many --draws.",
    r"; mixzoo\.sensitivity shows what it decides": "",
    r", with priors=\{.*?\}": ", which can be done from Python",
    r"\bnoise=True": "--noise",
    r'\b(covariance|method)="(\w+)"': r"--\1 \2",
    r"\blimits=None": "--limits none",
    r"\blimits=\.": "--limits.",
    r"\bresolution=0": "--resolution 0",
    r"set them to NaN": "leave those cells blank",
}


def _attributes(fit: Grouping) -> dict:
    mixture = fit.mixture if isinstance(fit, ClusterView) else fit
    assert isinstance(mixture, FitView)
    return mixture.idata.attrs


def mark_from_shell(fit: Grouping, reading_notes: list[str]) -> None:
    _attributes(fit)[_READING] = "\n".join(["mixzoo", *reading_notes])


def is_from_shell(fit: Grouping) -> bool:
    return _READING in _attributes(fit)


def reading_notes(fit: Grouping) -> list[str]:
    """Such as a cytometer's compensation and scales."""
    return _attributes(fit).get(_READING, "").split("\n")[1:]


def for_the_shell(text: str) -> str:
    for pattern, replacement in _FOR_THE_SHELL.items():
        text = re.sub(pattern, replacement, text)
    return text
