"""Decoding of the small text files that users write: populations, specs and SQL."""

import codecs
import warnings
from pathlib import Path

from ipd.errors import InputError, IpdWarning
from ipd.model import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode(file.read(limits.INPUT_FILE_BYTES + 1), str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(data: bytes, origin: str) -> str:
    """The text, with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    if len(data) > limits.INPUT_FILE_BYTES:
        raise InputError(f"{origin} is larger than the limit of {limits.INPUT_FILE_BYTES:,} bytes.")
    for encoding in _candidates(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not data.startswith(b"PK\x03\x04"):
            if encoding == "cp1252":
                note = f"{origin} is not UTF-8, and was read as Windows-1252. Check its accents."
                warnings.warn(note, IpdWarning, stacklevel=2)
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise InputError(
        f"{origin} is not a text file. Save it as UTF-8 text (from a spreadsheet, as CSV)."
    )


def _candidates(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Unmarked UTF-16 gives itself away: the high byte of each ASCII character is zero.
    if data[1::2].count(0) > len(data) / 4:
        return ["utf-16-le"]
    if data[0::2].count(0) > len(data) / 4:
        return ["utf-16-be"]
    return ["utf-8", "cp1252"]
