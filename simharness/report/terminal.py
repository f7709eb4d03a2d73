"""What commands print. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from simharness.report.text import Table, printable

#: Where there is no terminal to redraw, progress is a line this often.
LOG_EVERY_S = 30.0


def say(text: str = "") -> None:
    print(printable(text))


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show(table: Table) -> None:
    """No cell is ever cut or wrapped, whatever the width of the terminal."""
    from rich.cells import cell_len

    rows = [
        [printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    say(table.title)
    for row in rows:
        cells = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        say("  ".join(cells).rstrip())
    say(table.note + "\n" * bool(table.note))


@contextmanager
def progress_bar(total: int, done: int, things: str = "trials") -> Iterator[Callable[[int], None]]:
    """Yields the function that adds finished ones."""
    if done:
        tell(f"{done:,} of {total:,} {things} are already done")
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(f"{total:,} {things}", total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    last = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        if done == total or time.monotonic() - last > LOG_EVERY_S:
            tell(f"{done:,} of {total:,} {things} ({done / total:.0%})")
            last = time.monotonic()

    yield advance
