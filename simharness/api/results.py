"""A run's results as users get them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simharness.arguments import public
from simharness.campaigns.results import StoredRun, open_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(StoredRun):
    """A run's folder, its summary, and its trials, which are read only as they are used."""

    def plot(
        self,
        path: str | Path | None = None,
        *,
        metric: str | None = None,
        statistic: str = "median",
        select: Mapping[str, Any] | None = None,
    ) -> Figure:
        """Draw one metric, by default the report's first. ``select`` holds axes at a value."""
        from simharness.report.campaign import figures
        from simharness.report.campaign.view import PlotChoice

        choice = PlotChoice(statistic=statistic, select=dict(select or {}))
        metric = metric or figures.usual(self.summary)[0][0]
        figures.check(self.summary, metric, choice)
        return figures.draw(path, self.summary, metric, choice)[0]


@public
def open_results(path: str | Path) -> Results:
    """The results in a folder. A partial run is summarised from the trials that it has."""
    stored = open_run(path)
    return Results(stored.path, stored.summary)
