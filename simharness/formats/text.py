"""Reading bytes and decoding them, for every text format."""

import codecs
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from simharness.errors import InputError, note, quoted
from simharness.formats import limits
from simharness.formats.compressed import unpacked
from simharness.protected import protect

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\u2212": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\ufeff": "",
    "\u200b": "",
}


def read_open_file(file: Any, encoding: str | None) -> tuple[str, bytes, str | None]:
    """Its name, its content, and the encoding of that content if it is known."""
    name = getattr(file, "name", None)
    source = name if isinstance(name, str) else "the open file"
    try:
        data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{source}: cannot read it ({error}); open it with mode 'rb'") from None
    if isinstance(data, bytes) and len(data) <= limits.FILE_BYTES:
        data = unpacked(data, source, limits.FILE_BYTES)
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{source}: larger than the limit of {limits.FILE_BYTES:,} bytes; split it"
        )
    return (
        (source, data.encode(errors="replace"), None)
        if isinstance(data, str)
        else (source, data, encoding)
    )


def name_of(path: str | Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file, or of standard input for "-". The limit holds once unpacked."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit + 1)
            with suppress(OSError):  # not every stream has a descriptor
                protect(sys.stdin.fileno(), name_of(path))
        elif Path(path).stat().st_size <= limit:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
            protect(path)
        else:
            data = None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read it ({cause}); check the path") from None
    if data is not None and len(data) <= limit:
        data = unpacked(data, name_of(path), limit)
    if data is None or len(data) > limit:
        raise InputError(
            f"{name_of(path)}: larger than the limit of {limit:,} bytes for this kind of file; "
            "split it, or check that it is the right file"
        )
    return data


def is_binary(data: bytes) -> bool:
    """Whether it is a workbook or a MATLAB file."""
    return data.startswith((b"PK\x03\x04", b"MATLAB "))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.3 * len(head):
            return encoding
    return "utf-8"


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends, spaces and minus signs."""
    try:
        text = data.decode(encoding or _encoding(data))
    except LookupError:
        raise InputError(f"unknown encoding {quoted(encoding)}; give one like cp1252") from None
    except UnicodeError as error:
        if encoding or _encoding(data) != "utf-8":
            raise InputError(f"{source}: damaged text ({error}); save it again as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            note(f"{source} is not UTF-8 and is read as Windows-1252, which can change only names")
    if "\0" in text:
        raise InputError(f"{source}: not a text file that can be read; save it as UTF-8 text")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    for odd, plain in () if text.isascii() else _LOOKALIKES.items():
        text = text.replace(odd, plain)
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty; check that it was saved")
    if text.count("\n") > limits.ROWS:
        raise InputError(f"{source}: more than the limit of {limits.ROWS:,} lines; split it")
    return text


def read_small_text(path: str | Path, limit: int = limits.SMALL_FILE_BYTES) -> str:
    return decode(read_bytes(path, limit), name_of(path))


def numbered_lines(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Lines and their numbers, without a second copy of the text."""
    start, number = 0, 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20))
        end = len(text) if end < 0 else end
        for line in text[start:end].split("\n"):
            number += 1
            if len(line) > limits.LINE_CHARACTERS:
                raise InputError(
                    f"{source}:{number}: the line is longer than the limit of "
                    f"{limits.LINE_CHARACTERS:,} characters; check that it is the right file"
                )
            yield number, line
        start = end + 1
