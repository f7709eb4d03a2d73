"""A DataFrame or a mapping of columns, as the rows of a table."""

from typing import Any

import numpy as np

from simharness.errors import InputError, quoted
from simharness.formats.tables.grid import Row
from simharness.formats.tables.headers import meanings


def _text(value: Any) -> str:
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def memory_rows(table: Any, source: str) -> list[Row]:
    """Numbered as a CSV file of the table would be. A single value fills its whole column."""
    index = getattr(table, "index", None)
    if hasattr(table, "reset_index") and index is not None:
        if any(index.names) and not set(index.names) & set(table.keys()):
            table = table.reset_index()
        elif index.dtype.kind == "M" and not any(
            meanings(str(x))[:1] == meanings("time")[:1] for x in table
        ):
            table = table.rename_axis("time").reset_index()
    given = [(str(name), values) for name, values in table.items()]
    lists = {
        k: list(values)
        for k, (_, values) in enumerate(given)
        if np.iterable(values) and not isinstance(values, str | bytes)
    }
    if len(counts := {len(values) for values in lists.values()}) != 1:
        sizes = ", ".join(
            f"{quoted(given[k][0], 30)} has {len(x)}" for k, x in list(lists.items())[:8]
        )
        raise InputError(
            f"{source}: its columns must be lists of one length ({sizes or 'it has none'}); "
            "give each a value for every sighting"
        )
    count = counts.pop()
    cells = [map(_text, lists.get(k, [values] * count)) for k, (_, values) in enumerate(given)]
    return list(enumerate([[name for name, _ in given], *map(list, zip(*cells, strict=True))], 1))
