"""Unpacking the compressed files that archives serve, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from typing import IO, Any

from simharness.errors import InputError

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_STREAMS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
#: The kinds that Python cannot unpack, and the program that does.
_OTHERS = {b"\x1f\x9d": "uncompress", b"\x28\xb5\x2f\xfd": "unzstd", b"7z\xbc\xaf": "7z"}


def _only_member(data: bytes, source: str) -> IO[bytes] | None:
    """None for a workbook, which is a zip file too and has a reader of its own."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        return None
    names = [x for x in archive.namelist() if not x.endswith("/") and not x.startswith("__MACOSX")]
    if any(x in ("[Content_Types].xml", "mimetype") or x.startswith("xl/") for x in names):
        return None
    if len(names) != 1:
        raise InputError(f"{source}: this zip holds {len(names)} files; unpack it, and give one")
    return archive.open(names[0])


def unpacked(data: bytes, source: str, limit: int) -> bytes:
    """At most one byte over the limit. Data that is not compressed comes back as it is."""
    for program in (name for mark, name in _OTHERS.items() if data.startswith(mark)):
        raise InputError(f"{source}: its compression is not supported; unpack it with {program}")
    try:
        opener = next((x for mark, x in _STREAMS.items() if data.startswith(mark)), None)
        file = opener(io.BytesIO(data)) if opener else None
        file = _only_member(data, source) if data.startswith(b"PK\x03\x04") else file
        return file.read(limit + 1) if file else data
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        raise InputError(f"{source}: it cannot be unpacked ({why}); download it again") from None
