"""How a result shows itself: in one line, as an HTML table, and as a DataFrame."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

#: A notebook shows at most this many rows.
MOST_ROWS = 20


def columns_from(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> dict[str, Any]:
    cells = [list(row) for row in rows]
    return {name: [row[k] for row in cells] for k, name in enumerate(header)}


class Displayed(ABC):
    @abstractmethod
    def _summary(self) -> str:
        """One short line."""

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]:
        """The result as a table."""

    def to_dataframe(self) -> DataFrame:
        import pandas  # slow to import

        return pandas.DataFrame(self._columns())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _repr_html_(self) -> str:
        table = self.to_dataframe().to_html(max_rows=MOST_ROWS, index=False, escape=True)
        return f"<p><b>{type(self).__name__}</b>: {html.escape(self._summary())}</p>{table}"
