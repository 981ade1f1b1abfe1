"""The HEADER and TEXT segments of an FCS file (Spidlen et al. 2021, "Data File Standard for Flow Cytometry")."""

import re

HEADER_BYTES = 58
Keywords = dict[str, str]
Span = tuple[int, int]  # the first and last byte; 0 where the file gives none


def damaged(cause: str) -> ValueError:
    return ValueError(f"The FCS file is damaged or cut short: {cause}. Export it again.")


def _offset(written: str) -> int:
    if not re.fullmatch(r"\d*|-1", written := written.strip(" \x00")):
        raise damaged(f"{written!r} stands where a byte offset must")
    return max(int(written or 0), 0)


def header_span(content: bytes, segment: int) -> Span:
    """Where the header puts TEXT (0), DATA (1) or ANALYSIS (2)."""
    fields = content[10 + 16 * segment : 26 + 16 * segment].decode("latin-1")
    return _offset(fields[:8]), _offset(fields[8:])


def keyword_span(keywords: Keywords, segment: str) -> Span:
    return _offset(keywords.get(f"$BEGIN{segment}", "")), _offset(keywords.get(f"$END{segment}", ""))


def other_segments(content: bytes, keywords: Keywords) -> set[Span]:
    """Where the file puts all but its TEXT and DATA: the analysis, more keywords, and the maker's own."""
    # Some makers write the offsets of their own segments in wider fields than the standard's eight.
    fields = re.split(rb"[^\d ]", content[HEADER_BYTES : header_span(content, 0)[0]], maxsplit=1)[0]
    offsets = [int(field) for field in re.findall(rb"\d{1,8}", fields)]
    spans = {
        header_span(content, 2),
        keyword_span(keywords, "STEXT"),
        *zip(offsets[::2], offsets[1::2], strict=False),
    }
    return {(first, last) for first, last in spans if 0 < first < last}


def _as_text(written: bytes) -> str:
    try:
        return written.decode().strip()
    except UnicodeDecodeError:  # before FCS 3.1, each instrument used its computer's code page
        return written.decode("latin-1").strip()


def _pairs(segment: bytes) -> Keywords:
    """A doubled delimiter stands for itself inside a value. Right after a keyword, it is an empty value."""
    mark = segment[:1]
    d = re.escape(mark)
    pair = re.compile(rb"([^%b]+)%b((?:[^%b](?:[^%b]|%b%b)*)?)(?:%b|\Z)" % ((d,) * 7))
    return {
        _as_text(keyword): _as_text(value.replace(2 * mark, mark))
        for keyword, value in pair.findall(segment, 1)
    }


def in_capitals(keywords: Keywords) -> Keywords:
    """The standard ignores a keyword's case."""
    return {keyword.upper(): value for keyword, value in keywords.items()}


def read_keywords(content: bytes) -> Keywords:
    """As they are spelled in the primary and the supplemental TEXT. The primary's come last, and so prevail."""
    if len(content) < HEADER_BYTES:
        raise damaged("its header is incomplete")
    first, last = header_span(content, 0)
    if not HEADER_BYTES <= first < last <= len(content):
        raise damaged("its keywords are not where its header says")
    keywords = _pairs(content[first : last + 1])
    start, end = keyword_span(in_capitals(keywords), "STEXT")
    # Some instruments keep an archive of their settings there instead.
    if 0 < start < end < len(content) and content[start] == content[first]:
        keywords = _pairs(content[start : end + 1]) | keywords
    return keywords


def number(keywords: Keywords, name: str, default: float | None = None) -> float:
    written = keywords.get(name, "")
    if not written and default is not None:
        return default
    if not written:
        raise damaged(f"it lacks the keyword {name}")
    if not re.fullmatch(r"\+?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?", written):
        raise damaged(f"{name} is {written!r}, which is not a number of 0 or more")
    return float(written.replace(",", "."))
