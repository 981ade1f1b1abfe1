"""The reading options, checked once for every format."""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Literal

WHITESPACE = " "
SEPARATOR_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "\\s+": WHITESPACE,
}

Header = int | Literal["auto", "none"]


@dataclass(frozen=True)
class Options:
    """What the caller said about a file. A default means that it is detected."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: Header = "auto"
    sheet: str | int | None = None

    def allow_only(self, allowed: set[str], format_name: str) -> None:
        """Refuse an option that this format would ignore."""
        for option in fields(self):
            if option.name not in allowed and getattr(self, option.name) != option.default:
                raise ValueError(
                    f"--{option.name} ({option.name}= in Python) does not apply to {format_name}. "
                    "Leave it out."
                )


def flag(name: str, value: object) -> str:
    """Spell an option for both the command line and Python."""
    typed = value if str(value).isalnum() else repr(value)
    return f"--{name} {typed} ({name}={value!r})"


def checked_separator(sep: str | None) -> str | None:
    if sep is None:
        return None
    sep = SEPARATOR_NAMES.get(sep, sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise ValueError(f"--sep (sep=) takes one character, 'tab' or 'space', not {sep!r}.")
    return sep


def checked_marks(decimal: str | None, thousands: str | None) -> tuple[str | None, str | None]:
    """The decimal and thousands marks; a point or comma for thousands settles the decimal too."""
    thousands = " " if thousands == "space" else thousands
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal (decimal=) takes '.' or ',', not {decimal!r}.")
    if thousands not in (None, ".", ",", "'", " ", "_"):
        raise ValueError(f"--thousands (thousands=) takes one of . , ' _ or 'space', not {thousands!r}.")
    if decimal is not None and decimal == thousands:
        raise ValueError(f"--decimal and --thousands are both {decimal!r}. They must differ.")
    return decimal or {",": ".", ".": ","}.get(thousands or ""), thousands


def checked_encoding(encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError):
            raise ValueError(
                f"--encoding (encoding=) takes a name such as utf-8, utf-16 or cp1252, not {encoding!r}."
            ) from None
    return encoding


def checked_header(header: int | str | None) -> Header:
    spelled = str(header).lower()
    if spelled == "auto":
        return "auto"
    if spelled == "none":
        return "none"
    if isinstance(header, Integral | str) and spelled.isdecimal() and int(spelled) >= 1:
        return int(spelled)
    raise ValueError(
        "--header (header=) takes 'auto', 'none' or the line of the column names, counted from 1, "
        f"not {header!r}."
    )


def checked_options(
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "auto",
    sheet: str | int | None = None,
) -> Options:
    decimal, thousands = checked_marks(decimal, thousands)
    return Options(
        checked_separator(sep), decimal, thousands, checked_encoding(encoding), checked_header(header), sheet
    )
