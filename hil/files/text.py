"""The one place where a user's bytes become text."""

import codecs
import re
from pathlib import Path

from hil.errors import InputError

MEBIBYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r+\n|\r")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes // MEBIBYTE} MiB")
    return data


def read_text(path: Path, limit_bytes: int, verbatim: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends. Unless `verbatim`, typographic spaces and signs become plain ones."""
    data = read_bytes(path, limit_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: declares the unknown encoding {encoding}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        cause = f"byte 0x{data[error.start]:02X} is not {encoding.upper()}, and the file does not say its code page"
        raise InputError(f"{path}, line {line}: {cause}. Save it as UTF-8") from None
    text = _LINE_END.sub("\n", text)
    return text.removeprefix("\ufeff") if verbatim else text.translate(_TYPOGRAPHY)


def log_text(data: bytes) -> str:
    """A capture may hold any bytes, such as a boot loader's. Those that are not UTF-8 are taken as Latin-1, for µ and °."""
    text = data.decode(_encoding(data), "replace") if is_wide(data) else data.decode("utf-8", "surrogateescape")
    return _LINE_END.sub("\n", text).translate(_TYPOGRAPHY | {0xDC00 + byte: byte for byte in range(0x80, 0x100)})


def is_wide(data: bytes) -> bool:
    """Whether it is UTF-16 or UTF-32, and not just garbage that starts as those do."""
    start = data[:2000]
    return _encoding(data).startswith(("utf-16", "utf-32")) and start.count(0) > 0.3 * len(start)


def saved_as(original: bytes, text: str) -> bytes:
    """`text` with the encoding, mark and line ends of the bytes that it was read from."""
    encoding = _encoding(original)
    line_end = "\r\n" if "\r\n" in original.decode(encoding) else "\n"
    return text.replace("\n", line_end).encode("utf-8-sig" if original.startswith(codecs.BOM_UTF8) else encoding)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without a mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    declared = _DECLARED.match(data)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"
