"""From the bytes on disk to plain text with one kind of space, minus sign and line end.

A model may have passed through a word processor, a web page or another operating system. What
those change is undone here, so that the parsers need not know of it.
"""

import gzip
import io
import re
import unicodedata
import zlib
from pathlib import Path

from .model import Fault

# These round limits bound the time and the memory that a wrong file can take.
MAX_BYTES = 50_000_000  # both before and after decompression
MAX_LINES = 2_000_000

_GZIP_SIGNATURE = b"\x1f\x8b"
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}

_WIDE_ENCODINGS = {
    # By the byte-order mark. UTF-32 comes first, since its little-endian mark begins with UTF-16's.
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    # Or by which of the first four bytes are zero, when the text begins in ASCII.
    "utf-16-le": rb"[^\0]\0[^\0]\0",
    "utf-16-be": rb"\0[^\0]\0[^\0]",
    "utf-32-le": rb"[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\0[^\0]",
}
"""How a file in each encoding begins."""

_LINE_ENDS = "\r\u2028\u2029"
_SPACES = "\f\v\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_MINUS_SIGN = "\u2212"
_INVISIBLE = "\xad\u200b\u200e\u200f\u2060\ufeff"  # the soft hyphen, and marks of zero width
_TO_PLAIN = str.maketrans(
    dict.fromkeys(_LINE_ENDS, "\n")
    | dict.fromkeys(_SPACES, " ")
    | {_MINUS_SIGN: "-"}
    | dict.fromkeys(_INVISIBLE, "")
)

_PADDING = "\0\x1a"
"""What may follow the text: zeros that fill a block, and DOS's mark for the end of a file."""

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
"""These show binary data. The next one does not: CPLEX writes it for a letter that it lacks."""

_DASH = re.compile("[\u2010-\u2013]")  # the typographic hyphens, the figure dash and the en dash
_DASHED_WORD = rf"[^\W\d](?>\w*(?:{_DASH.pattern}\w+)*)"  # with any number of dashes, or none


def load(path: Path) -> str:
    """The text of a file, decompressed and decoded."""
    text = _plain(_decode(_read_bytes(path)))
    if _CONTROL_CHARACTER.search(text):
        raise Fault("the file holds binary data; save the model as plain text, in MPS or LP form.")
    if not text or text.isspace():
        raise Fault("the file is empty; it holds no model.")
    if text.count("\n") > MAX_LINES:
        raise Fault(f"the file is past the size limit of {MAX_LINES:,} lines.")
    if _DASH.search(text):
        return _dashes_to_minus_signs(text)
    return text


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = _read_within_limit(file, "the file is too large")
    if data.startswith(_GZIP_SIGNATURE):
        data = _gunzip(data)
    for signature, archive in _OTHER_ARCHIVES.items():
        if data.startswith(signature):
            raise Fault(f"the file is compressed with {archive}; unpack it, or use gzip.")
    return data


def _read_within_limit(file: io.BufferedIOBase, complaint: str) -> bytes:
    """One byte past the limit shows that a file is too large, and the rest is never read."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise Fault(f"{complaint}, past the size limit of {MAX_BYTES / 1e6:g} MB.")
    return data


def _gunzip(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return _read_within_limit(file, "the file is too large once decompressed")
    except EOFError:
        raise Fault("the gzip data is truncated; copy or download the file again.") from None
    except (gzip.BadGzipFile, zlib.error):
        raise Fault("the gzip data is truncated or damaged; copy or download it again.") from None


def _decode(data: bytes) -> str:
    """UTF-16 or UTF-32 if it begins so. Otherwise UTF-8, and Windows-1252 where that fails."""
    for encoding, beginning in _WIDE_ENCODINGS.items():
        if re.match(beginning, data):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                cause = f"the file is truncated or damaged: it is not valid {encoding.upper()}."
                raise Fault(cause) from None
    return data.decode("utf-8", "surrogateescape").translate(_SURROGATES_TO_WINDOWS_1252)


def _surrogates_to_windows_1252() -> dict[int, str]:
    """Python decodes a byte that is not UTF-8 as the lone surrogate U+DC00 + byte."""
    table = {}
    for byte in range(0x80, 0x100):
        character = bytes([byte]).decode("cp1252", "ignore")
        if not character:
            # Five bytes have no meaning there. Each gets a letter, so that names stay distinct.
            character = chr(0x100 + byte)
        table[0xDC00 + byte] = character
    return table


_SURROGATES_TO_WINDOWS_1252 = _surrogates_to_windows_1252()


def _plain(text: str) -> str:
    text = text.replace("\r\r\n", "\n")  # a Windows line end that was converted twice
    text = text.replace("\r\n", "\n")
    text = text.translate(_TO_PLAIN)
    text = text.rstrip(_PADDING)
    # An é may be one character, or an e and an accent. A name must match itself either way.
    return unicodedata.normalize("NFC", text)


def _dashes_to_minus_signs(text: str) -> str:
    """A typographic dash is a minus sign, unless it joins a word that never stands alone.

    So x–y is a difference in a file that also has x and y, while Köln–Bonn stays one name.
    """
    words = set(re.findall(rf"{_DASHED_WORD}(?!:)", text))  # a label is no variable

    def is_term(part: str) -> bool:
        return not part or part[0].isdigit() or part in words

    def replacement(match: re.Match[str]) -> str:
        parts = _DASH.split(match[0])
        if all(is_term(part) for part in parts):
            return "-".join(parts)
        return match[0]

    return re.sub(rf"\b{_DASHED_WORD}|{_DASH.pattern}", replacement, text)
