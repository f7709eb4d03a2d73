"""Writing files whole or not at all, and CSV that a spreadsheet will not run."""

import csv
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simharness.errors import InputError, note, warn
from simharness.formats import limits
from simharness.protected import is_protected, refuse_if_protected

PARTIAL = ".partial"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: Path, by_way_of: Path | None = None) -> Iterator[Path]:
    """A temporary path, beside ``path`` or in another folder, that takes its place once written."""
    temporary = (by_way_of or path.parent) / f".{uuid.uuid4().hex}{PARTIAL}"
    try:
        yield temporary
        os.replace(temporary, path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


@contextmanager
def output(path: str | Path) -> Iterator[Path]:
    """``replacing``, for a path that a user named. Every such file is written through this."""
    refuse_if_protected(path)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(Path(path).resolve()) as temporary:
            yield temporary
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}); choose another path"
        ) from None


def remove_stale(path: Path, mark: bytes) -> None:
    """Delete the companion of a file that has been replaced, if it holds a mark that is ours."""
    with suppress(OSError):
        with open(path, "rb") as file:
            is_ours = mark in file.read(limits.FILE_BYTES)
        if is_ours and not is_protected(path):
            path.unlink()
            note(f"{path} belonged to an earlier result, and is removed")
        else:
            warn(f"{path} does not belong to this result; move it if it might be taken for that")


def output_kind(path: str | Path, *kinds: str) -> str:
    """The suffix of an output path, which chooses its format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path cannot be of type {type(path).__name__}; give text or a Path")
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in kinds:
        endings = " or ".join(f".{kind}" for kind in kinds)
        raise InputError(f"{path}: cannot tell which format to write; end the name in {endings}")
    return kind


def write_lines(path: str | Path, lines: Iterable[str]) -> None:
    with output(path) as temporary, open(temporary, "w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)


def csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(FORMULA_STARTS) else value
    return "" if value is None or math.isnan(value) else value


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Text that looks like a formula gets a leading apostrophe, and NaN is an empty cell."""
    with output(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(csv_cell, header))
        writer.writerows(map(csv_cell, row) for row in rows)


def write_columns(path: str | Path, columns: Mapping[str, Any]) -> None:
    write_csv(path, list(columns), zip(*columns.values(), strict=True))
