"""A run's results as users get them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simharness.arguments import public
from simharness.campaigns.diagnosis.sample import usual_error
from simharness.campaigns.results import StoredRun, open_run
from simharness.campaigns.variables import ERRORS
from simharness.errors import InputError, quoted, suggestion
from simharness.formats.saving import output_kind, write_lines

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
        status: str | None = None,
        x: str | None = None,
        y: str | None = None,
        facet: str | None = None,
        size: Any = None,
        title: str | None = None,
    ) -> Figure:
        """Draw one metric, by default the report's first.

        select: holds axes, solvers, tracks or burns at a value.
        status: count only the answers that have it.
        x, y, facet: the axes of the sweep to draw. x and y may also be stored inputs.
        size: the width and the height in inches, or text like "15x10cm".
        title: in place of the figure's own. An empty one leaves none.
        """
        from simharness.report.campaign import figures
        from simharness.report.campaign.binned import draw_binned, is_of_inputs
        from simharness.report.campaign.view import PlotChoice
        from simharness.report.canvas import styled

        choice = PlotChoice(statistic, x, y, facet, dict(select or {}), status)
        of_inputs = is_of_inputs(self, choice)
        usual = (
            usual_error(self.summary, choice.select)
            if of_inputs
            else figures.usual(self._current)[0][0]
        )
        metric = metric or usual
        figures.check(self._current, metric, choice)
        with styled(size, title):
            if of_inputs:
                return draw_binned(path, self, metric, choice)
            return figures.draw(path, self._summary_for(metric, status), metric, choice)[0]

    def write_table(
        self,
        path: str | Path,
        *,
        metric: str | list[str] | None = None,
        statistic: str = "median",
        select: Mapping[str, Any] | None = None,
        status: str | None = None,
    ) -> None:
        """Write metrics with their intervals as .tex or .md; by default the main ones."""
        from simharness.report.campaign import export, figures
        from simharness.report.campaign.view import PlotChoice

        lines_of = {"tex": export.latex, "md": export.markdown}[output_kind(path, "tex", "md")]
        held, lines = export.exportable(self._current), list[str]()
        usual = [x for x in export.USUAL if x in held and (not status or x in ERRORS)]
        for name in [metric] if isinstance(metric, str) else metric or usual:
            if name not in held:
                raise InputError(f"these results have no {quoted(name)}; {suggestion(name, held)}")
            figures.check(self._current, name, PlotChoice(statistic, status=status))
            summary = self._summary_for(name, status)
            lines += lines_of(export.metric_table(summary, name, statistic, status, select or {}))
        write_lines(path, lines)


@public
def open_results(path: str | Path) -> Results:
    """The results in a folder. A partial run is summarised from the trials that it has."""
    stored = open_run(path)
    return Results(stored.path, stored.summary, stored.damaged)


def stored(run: Results | str | Path) -> Results:
    """Results that are open already, or their folder."""
    return run if isinstance(run, Results) else open_results(run)
