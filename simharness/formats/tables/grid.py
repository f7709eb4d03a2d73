"""Finding the header of a table as people save or type it, and cutting its rows into columns."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from simharness.arrays import Array
from simharness.errors import InputError, RowError, note, quoted, warn
from simharness.formats import limits
from simharness.formats.tables.headers import LENIENT, Heading, has_unknown_unit, meanings
from simharness.formats.text import numbered_lines

Row = tuple[int, list[str]]
#: Whether a set of column names is the header that a reader wants.
Wanted = Callable[[set[str]], bool]
TEXT = np.dtypes.StringDType()
#: A spreadsheet's error value, such as #N/A or #REF!, starts a row of data and not a comment.
_COMMENT = re.compile(r"\s*(?:```|%|//|#(?!(?:N/[AVD]|NV|[A-Z][A-Z0-9/_]*[!?])(?:[\s,;|]|$)))")
#: Such a line may be a row that was commented out, or one whose name starts with the mark.
_HASHED = re.compile(r"\s*#[^\s#]")
_NAME_COLUMNS = ("track", "satellite", "site")
_RULE = re.compile(r"[-=+|:_\s]*")
_CHUNK = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r'"[^"]*"|\S+')
_GLUED = re.compile(r"\d[-/.\w]{5,} \d\d?:\d\d\S*(?: UTC| [AP]M)?|\S+(?: [NSEW]\b| [(\[]\S*)?")


@dataclass(frozen=True)
class Column:
    source: str
    title: str
    heading: Heading
    line: Array
    cells: Array

    def refuse(self, row: int, problem: str) -> NoReturn:
        cell = f"{quoted(self.cells[row])} under {quoted(self.title)}"
        raise RowError(self.source, self.line[row], f"{cell} {problem}")


def _names(cells: list[str]) -> set[str]:
    bare = (re.sub(r"[(\[].*", "", cell[:200]) for cell in cells[: limits.COLUMNS])
    return {heading.name for cell in bare for heading in meanings(cell)}


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not (_HASHED.match(line) and line.count('"') % 2 == 0)


def delimited(
    lines: Iterable[tuple[int, str]],
    delimiter: str,
    source: str,
    is_comment: Callable[[str], Any] = _COMMENT.match,
) -> Iterator[Row]:
    start = [0]

    def feed() -> Iterator[str]:
        for number, line in lines:
            if start[0] or not is_comment(line):
                start[0] = start[0] or number
                yield line + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            number, start[0] = start[0], 0
            if "\n" in "".join(cells[-1:]) and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{source}:{start[0] or number}: {error}; check the quotes in this row"
        ) from None


def _aligned(line: str, spans: list[tuple[int, int]]) -> list[str]:
    """Cut at spaces, in the first way that gives a cell for each heading, or else by position."""
    if len(cells := line.split()) == len(spans):
        return [cell.strip('"') for cell in cells] if '"' in line else cells
    for pattern in (_CHUNK, _WORD, _GLUED):
        if len(cells := pattern.findall(line)) == len(spans):
            return [cell.strip('"') for cell in cells]
    cells = [""] * len(spans)
    for chunk in _CHUNK.finditer(line):
        overlap = [min(end, chunk.end()) - max(start, chunk.start()) for start, end in spans]
        k = overlap.index(max(overlap))
        cells[k] = f"{cells[k]} {chunk[0]}".strip()
    return cells


def _mostly_digits(line: str) -> bool:
    return sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))


def text_rows(text: str, source: str, wanted: Wanted) -> Iterator[Row]:
    """The header and the rows after it, or nothing if no line is the wanted header."""
    lines = numbered_lines(text, source)
    commented: Iterator[Row] | None = None
    header, last_lines = (0, ""), text[-4000:].split("\n")
    widths = {
        len(x.findall(row)) for row in last_lines if _mostly_digits(row) for x in (_WORD, _GLUED)
    }
    for number, line in itertools.islice(lines, limits.TITLE_LINES):
        comment = _COMMENT.match(line)
        line = re.sub(r"^\s*[#%/]+", lambda mark: " " * len(mark[0]), line[: 40 * limits.COLUMNS])
        if found := _rows_under(number, line, lines, source, wanted, widths):
            if not comment:
                return found
            commented = found  # the header only if no plain one follows
        elif commented and not comment and line.strip():
            rest = itertools.chain([(number, line)], lines)
            return _rows_under(*header, rest, source, wanted, widths) or commented
        if found:
            header = number, line
    return commented or iter(())


def _rows_under(
    number: int,
    line: str,
    rest: Iterator[tuple[int, str]],
    source: str,
    wanted: Wanted,
    widths: set[int],
) -> Iterator[Row] | None:
    if not re.search(r"[^\W\d]{2}.*[^\W\d]{2}|\bx\b.*\by\b.*\bz\b", line[:2000], re.IGNORECASE):
        return None
    for delimiter in (mark for mark in "\t;,|" if mark in line):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if wanted(_names(cells)):
            return itertools.chain(
                [(number, cells)], delimited(rest, delimiter, source, _is_comment)
            )
    ways = [list(pattern.finditer(line)) for pattern in (_CHUNK, _WORD, _GLUED)]
    best = max(ways, key=lambda way: (len(_names([m[0] for m in way])), -len(way)))
    cells, spans = [m[0].strip('"') for m in best], [m.span() for m in best]
    # A sentence may name a time and an angle too, but it has no row of numbers of its own width.
    prose = (
        3 * sum(bool(_names([cell])) for cell in cells) < len(cells) and len(cells) not in widths
    )
    if not wanted(_names(cells)) or prose:
        return None
    rows = ((k, _aligned(row, spans)) for k, row in rest if not _is_comment(row))
    return itertools.chain([(number, cells)], rows)


def cell_rows(rows: Iterator[Row], wanted: Wanted) -> Iterator[Row]:
    """``text_rows`` for rows that are already cut into cells."""
    for row in itertools.islice(rows, limits.TITLE_LINES):
        if wanted(_names(row[1])):
            kept = (row for row in rows if not _is_comment("".join(row[1][:1])))
            return itertools.chain([row], kept)
    return iter(())


def _with_units(titles: list[str], cells: list[str]) -> list[str] | None:
    """The titles with a row of units under them merged in, if that is what the row is."""
    merged = [f"{title} ({cell})" for title, cell in zip(titles, cells, strict=False)]
    merged += titles[len(merged) :]
    stated = any(
        m.factor
        for cell, title in zip(cells, merged, strict=False)
        if cell
        for m in meanings(title)
    )
    return merged if stated and not any(re.match(r"\s*[-+]?\d", cell) for cell in cells) else None


def _headings(titles: list[str], place: str) -> dict[int, Heading]:
    options = {k: meanings(title) for k, title in enumerate(titles)}
    certain = {found[0].name for found in options.values() if len(found) == 1}
    chosen: dict[int, Heading] = {}
    for k, found in options.items():
        if has_unknown_unit(titles[k]):
            raise InputError(
                f"{place}: the unit of {quoted(titles[k])} is not known; convert the column to "
                "deg, km, s or UTC (J2000 for RA and Dec), and say so in its heading"
            )
        # "Altitude" is an angle beside an azimuth that has no other, and else the site's height.
        taken = (
            certain
            | {x.name for x in chosen.values()}
            | ({"el_deg"} if "az_deg" not in certain else set())
        )
        found = [x for x in found if x.name not in taken or x.name in ("time", "t_s")] or found[-1:]
        if not found:
            continue
        for other in (j for j, heading in chosen.items() if heading.name == found[0].name):
            if found[0].name in LENIENT or len(meanings(titles[k])) > len(options[other]):
                break
            raise InputError(
                f"{place}: both {quoted(titles[other])} and {quoted(titles[k])} read as "
                f"{found[0].name}; rename or remove one"
            )
        else:
            chosen[k] = found[0]
    return chosen


def _data_rows(rows: Iterator[Row], titles: list[str], source: str) -> Iterator[Row]:
    width, skipped = len(titles), []
    is_named = any(x.name in _NAME_COLUMNS for x in meanings(titles[0]))
    for number, cells in rows:
        if cells and cells[0][:1] in "# " and _HASHED.match(cells[0]) and _COMMENT.match(cells[0]):
            has_numbers = sum(bool(re.match(r"\s*[-+.]?\d", x)) for x in cells[1:]) >= 2
            if not (is_named and has_numbers and len(cells) == width):
                continue
        if len(cells) != width or not cells[-1][-1:].isdigit() or not cells[0]:
            filled = [cell.strip() for cell in cells if cell.strip()]
            if _RULE.fullmatch("".join(filled)) or filled == [t for t in titles if t]:
                continue
            if len(filled) == 1 and filled[0][0].isalpha() and " " in filled[0]:
                skipped.append(number)
                continue
            if "".join(cells[width:]).strip():
                raise RowError(
                    source,
                    number,
                    f"{len(cells)} cells under {width} headings; quote any "
                    "cell that holds the separator, such as a number with a decimal comma",
                )
            cells = cells + [""] * (width - len(cells))
        yield number, cells
    if skipped:
        warn(f"{source}:{skipped[0]}: {len(skipped)} lines of text among the rows are skipped")


def _shape(name: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", name))


def _commented_out(names: Array, others: list[Array], line: Array, source: str) -> Array:
    """A # before a name that is like the other rows' is a comment mark, and not part of it.

    ``others`` are the other columns of names, where a comment mark would never be repeated.
    """
    hashed = np.strings.startswith(names, "#")
    if not hashed.any():
        return hashed
    shapes = {_shape(x) for x in set(names[~hashed].tolist())}
    marked = {x for x in set(names[hashed].tolist()) if _shape(x[1:]) in shapes}
    left_out = np.array([x in marked for x in names.tolist()])
    for column in others:
        left_out &= ~np.strings.startswith(column, "#")
    for rows, fate in (
        (left_out, "are left out"),
        (hashed & ~left_out, "are read, as it is part of a name"),
    ):
        if rows.any():
            note(f"{source}:{line[rows][0]}: {rows.sum()} rows that start with # {fate}")
    return left_out


def columns_of(rows: Iterator[Row], source: str, example: str) -> dict[str, Column]:
    """The columns that we know, from a header and its rows. ``example`` is a valid header."""
    number, titles = next(rows, (0, []))
    if not number:
        raise InputError(
            f"{source}:1: no header that names the columns; start with one like {example}"
        )
    titles = [title.strip() for title in titles]
    if len(titles) > limits.COLUMNS:
        raise InputError(f"{source}:{number}: over {limits.COLUMNS} columns; remove unused ones")
    rows = _data_rows(rows, titles, source)
    first = list(itertools.islice(rows, 1))
    if first and (merged := _with_units(titles, first[0][1])):
        titles, first = merged, []
    headings = _headings(titles, f"{source}:{number}")
    if unused := [
        quoted(title, 30) for k, title in enumerate(titles) if title and k not in headings
    ]:
        note(f"{source}: these columns are not used: {', '.join(unused[:12])}")
    rows = itertools.chain(first, rows)
    lines: list[Any] = []
    blocks: dict[int, list[Array]] = {k: [] for k in headings}
    while block := list(itertools.islice(rows, 500)):
        numbers, cells = zip(*block, strict=True)
        lines.append(np.array(numbers))
        across = list(zip(*cells, strict=False))
        for k, parts in blocks.items():
            parts.append(np.strings.strip(np.array(across[k], dtype=TEXT)))
    if not lines:
        raise InputError(f"{source}:{number}: there are no rows under the header; add them")
    line = np.concatenate(lines)
    whole = {k: np.concatenate(blocks.pop(k)) for k in headings}
    named = {k: whole[k] for k, x in headings.items() if x.name in _NAME_COLUMNS}
    first_names, others = named.pop(0, None), list(named.values())
    if first_names is not None:
        left_out = _commented_out(first_names, others, line, source)
        line, whole = line[~left_out], {k: x[~left_out] for k, x in whole.items()}
    return {x.name: Column(source, titles[k], x, line, whole[k]) for k, x in headings.items()}
