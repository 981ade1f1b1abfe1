"""Turn a text file's bytes into text."""

import codecs
import io
import re
from itertools import islice

from .options import flag

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LATIN_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250")
OTHER_SCRIPTS = (
    "cp1251", "cp866", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874",
    "gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949",
)  # fmt: skip
# No ASCII letter; or two-byte characters, whose second byte may be one; or a long run.
FOREIGN_WORD = re.compile(rb"[\x80-\xff]{2,}|(?:[\x81-\xfe][\x40-\xfe]){2,}|.*[\x80-\xff]{4}.*")
COMMON_CHARACTERS = set("àáâãäåæçèéêëíîïñóôõöøúûüßąćčęěłńřśšůźżžÅÄÖÜÉµ°±²³€£–’\u00a0")
SAMPLE_BYTES = 65_536
NOT_A_TABLE = "It is not a CSV, TSV, text, Excel, Parquet or FCS file"


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The file's text, with ``\\n`` ending each line."""
    encoding = encoding or _marked_encoding(content) or _wide_encoding(content)
    if encoding is None:
        _refuse_binary(content[:SAMPLE_BYTES].decode("latin-1"))
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"Byte {error.start + 1} is not valid {encoding}. "
                f"Name the file's encoding, as in {flag('encoding', 'cp1252')}."
            ) from None
        text = _decode_legacy(content, notes)
    _refuse_binary(text[:SAMPLE_BYTES])
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Joined files carry a mark each, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def stream_encoding(opening: bytes, notes: list[str]) -> str:
    """The encoding of a file, judged by its first bytes."""
    if encoding := _marked_encoding(opening) or _wide_encoding(opening):
        return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(opening)
    except UnicodeDecodeError:
        encoding = _likeliest_code_page(opening)
        notes.append(
            f"The file is not UTF-8 and was read as {encoding}. If names look wrong, give --encoding."
        )
    return encoding or "utf-8"


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators leave a zero in every other byte."""
    sample = content[:SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(sample: str) -> None:
    sample = sample.rstrip("\x1a\x00")
    control_characters = len(re.findall(r"[\x01-\x08\x0e-\x1b]", sample))
    if "\x00" in sample or control_characters > len(sample) / 50:
        raise ValueError(f"{NOT_A_TABLE}: it holds binary data. If it is text, name its --encoding.")


def _decode_legacy(content: bytes, notes: list[str]) -> str:
    as_utf8 = content.decode("utf-8", errors="replace")
    damaged = as_utf8.count("\ufffd")
    # A code page rarely spells valid UTF-8 by chance, so this is UTF-8 with a few stray bytes.
    # Two-byte code pages do in parts of words, but seldom in whole ones.
    words = re.findall(r"[^\x00-\x7f]+", as_utf8)
    if sum(len(word) for word in words if "\ufffd" not in word) > damaged:
        line = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        notes.append(f"{damaged} byte(s) that are not UTF-8, the first on line {line}, are read as U+FFFD.")
        return as_utf8
    encoding = _likeliest_code_page(content)
    text = content.decode(encoding, errors="replace")
    foreign = re.search(r"[^\x00-\x7f]", text)
    position = foreign.start() if foreign else 0
    example = " ".join(text[max(0, position - 12) : position + 12].split())
    notes.append(
        f"The file is not UTF-8 and was read as {encoding}. "
        f"If {example!r} looks wrong, name the code page with --encoding (encoding=)."
    )
    return text


def _likeliest_code_page(content: bytes) -> str:
    # Only the words are shown to the detector: among a table's numbers it finds no language.
    words = re.findall(rb"[@-~\x80-\xff]*[\x80-\xff][@-~\x80-\xff]*", _foreign_lines(content))
    sample = b" ".join(dict.fromkeys(words))[:SAMPLE_BYTES]
    # Accents come singly, and are too few for a statistical detector. Other scripts come in runs.
    if any(map(FOREIGN_WORD.fullmatch, sample.split())):
        import chardet

        found = chardet.detect(
            sample, include_encodings=(*OTHER_SCRIPTS, *LATIN_CODE_PAGES), compat_names=False
        )
        if (name := codecs.lookup(found["encoding"] or "ascii").name) in OTHER_SCRIPTS:
            return name

    def familiar_characters(code_page: str) -> int:
        return sum(character in COMMON_CHARACTERS for character in sample.decode(code_page, "replace"))

    return max(LATIN_CODE_PAGES, key=familiar_characters)


def _foreign_lines(content: bytes) -> bytes:
    lines = (line for line in io.BytesIO(content) if not line.isascii())
    return b"".join(islice(lines, 1000))[: 16 * SAMPLE_BYTES]
