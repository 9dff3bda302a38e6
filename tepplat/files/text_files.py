"""Decoding of text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from tepplat.errors import InputError
from tepplat.files.limits import MAX_NETWORK_BYTES, check_file

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What other encodings look like as Windows-1252: runs of accents, rare signs, and UTF-8's pairs.
_GARBLED = re.compile(r"[^\0-\x7f\xa0]{4}|[\ufffdƒˆ˜†‡¸¨¯¦¬¶]|[ÂÃ][\xa0-\xbf]")  # noqa: RUF001


def read_text(path: Path, max_bytes: int, warnings: list[str]) -> str:
    """The file's text, with plain line ends. A code page can only be guessed, so that is warned about."""
    check_file(path, max_bytes)
    data = path.read_bytes()
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"the file begins as {encoding.upper()} but byte {error.start:,} is not"
            raise InputError(cause, file=path, remedy="Save it again as UTF-8.") from error
        text = _western_text(data, path, warnings)
    if "\0" in text:
        raise InputError(
            "this is not a text file: it holds a zero byte", file=path, remedy="Save it as UTF-8 text."
        )
    return (
        text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _western_text(data: bytes, path: Path, warnings: list[str]) -> str:
    """Read a legacy file as Windows-1252, unless that plainly garbles it."""
    text = data.decode("cp1252", errors="replace")
    if garbled := _GARBLED.search(text):
        line = text.count("\n", 0, garbled.start()) + 1
        cause = f"line {line} is neither UTF-8 nor Western European text, and a code page can't be guessed"
        raise InputError(
            cause, file=path, remedy="Save the file as UTF-8 (in Excel, 'CSV UTF-8') or as .xlsx."
        )
    word = next(word for word in re.split(r'[ \t\r\n,;"]', text) if not word.isascii())
    warnings.append(f"{path} was read as Windows-1252. If '{word[:40]}' looks wrong, save the file as UTF-8.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of each ASCII character.
    start = data[:200]
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    return None


def read_network_text(path: Path, warnings: list[str]) -> str:
    """A network file's text in whatever encoding it has, within the size limit. A guess is warned of."""
    return read_text(path, MAX_NETWORK_BYTES, warnings)
