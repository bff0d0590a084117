"""From the bytes on disk to plain text with one kind of space, minus sign and line end."""

import gzip
import io
import re
import unicodedata
import zlib
from pathlib import Path

from .words import Fault

MAX_BYTES = 50_000_000
"""The largest file, both before and after decompression."""

MAX_LINES = 2_000_000

_WIDE = {
    # By the byte-order mark. UTF-32 comes first, since its little-endian mark begins with UTF-16's.
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    # Or by which of the first four bytes are zero, when the text begins in ASCII.
    "utf-16-le": rb"[^\0]\0[^\0]\0",
    "utf-16-be": rb"\0[^\0]\0[^\0]",
    "utf-32-le": rb"[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\0[^\0]",
}
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}

# A byte that is not UTF-8 arrives as a lone surrogate, and is taken for Windows-1252.
_LEGACY = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(0x80, 0x100)
}
_PLAIN = str.maketrans(
    dict.fromkeys("\r\u2028\u2029", "\n")
    | dict.fromkeys("\f\v\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | {"\u2212": "-"}
    | dict.fromkeys("\xad\u200b\u200e\u200f\u2060\ufeff", "")
)
_DASH = re.compile("[\u2010-\u2013]")
_WORD = rf"[^\W\d](?>\w*(?:{_DASH.pattern}\w+)*)"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")  # CPLEX writes \x1a for a letter that it lacks


def load(path: Path) -> str:
    """The text of a file, decompressed and decoded."""
    with path.open("rb") as file:
        data = _within_limit(file, "")
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data)
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise Fault(f"the file is compressed with {kind}; unpack it, or use gzip.")

    text = _decode(data).replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)
    text = unicodedata.normalize("NFC", text.rstrip("\0\x1a"))  # padding, and DOS's end of file
    if _CONTROL.search(text):
        raise Fault("the file holds binary data; save the model as plain text, in MPS or LP form.")
    if not text or text.isspace():
        raise Fault("the file is empty; it holds no model.")
    if text.count("\n") > MAX_LINES:
        raise Fault(f"the file is past the size limit of {MAX_LINES:,} lines.")
    return _minus_signs(text) if _DASH.search(text) else text


def _minus_signs(text: str) -> str:
    """A typographic dash is a minus sign, unless it joins a word that never stands alone."""
    words = set(re.findall(rf"{_WORD}(?!:)", text))

    def mend(match: re.Match[str]) -> str:
        parts = _DASH.split(match[0])
        terms = all(not part or part[0].isdigit() or part in words for part in parts)
        return "-".join(parts) if terms else match[0]

    return re.sub(rf"\b{_WORD}|{_DASH.pattern}", mend, text)


def _within_limit(file: io.BufferedIOBase, when: str) -> bytes:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise Fault(f"the file is too large{when}, past the size limit of {MAX_BYTES / 1e6:g} MB.")
    return data


def _gunzip(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return _within_limit(file, " once decompressed")
    except EOFError:
        raise Fault("the gzip data is truncated; copy or download the file again.") from None
    except (gzip.BadGzipFile, zlib.error):
        raise Fault("the gzip data is truncated or damaged; copy or download it again.") from None


def _decode(data: bytes) -> str:
    wide = next((encoding for encoding, start in _WIDE.items() if re.match(start, data)), None)
    if wide is None:
        return data.decode("utf-8", "surrogateescape").translate(_LEGACY)
    try:
        return data.decode(wide)
    except UnicodeDecodeError:
        raise Fault(f"the file is truncated or damaged: it is not valid {wide.upper()}.") from None
