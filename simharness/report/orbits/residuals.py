"""What a fit of a whole arc leaves of each sighting, coloured by site."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC
from simharness.estimator.satellite.result import ArcResult
from simharness.report.canvas import FAILED, colour, drawing, wrapped
from simharness.report.orbits.sightings import time_text
from simharness.report.orbits.space import time_unit

MOST_SITES_NAMED = 12


def residual_series(result: ArcResult) -> dict[str, tuple[Array, Array]]:
    """By label: the values of each kind of residual that there is, and which were used."""
    found, (east, north) = result.residuals, result.residuals.sky_rad.T / ARCSEC
    series = {
        "east (arcsec)": (east, found.angles_used),
        "north (arcsec)": (north, found.angles_used),
        "range (km)": (found.range_km, found.used),
        "range rate (m/s)": (1000 * found.range_rate_km_s, found.used),
    }
    return {label: x for label, x in series.items() if np.isfinite(x[0]).any()}


def draw_arc_residuals(panels: Any, result: ArcResult, burns_s: Iterable[float] = ()) -> None:
    """One panel for each series. An outlier that is off the scale is drawn at the edge."""
    obs, (unit, name) = result.obs, time_unit(np.ptp(result.obs.t_s))
    t, site = (obs.t_s[0] - obs.t_s.min()) / unit, obs.site_index[0]
    for axes, (label, (values, used)) in zip(panels, residual_series(result).items(), strict=True):
        reach = 1.25 * np.fmax.reduce(np.abs(values[used]), initial=1e-9)
        for k, number in enumerate(np.unique(site)):
            own, named = used & (site == number), wrapped(obs.site_names[number], 24)
            axes.plot(
                t[own],
                values[own],
                "o",
                color=colour(k),
                markersize=3,
                alpha=0.8,
                label=f"site {named}" if k < MOST_SITES_NAMED else None,
            )
        if (out := ~used & np.isfinite(values)).any():
            axes.plot(
                t[out], np.clip(values[out], -reach, reach), "x", color=FAILED, label="outlier"
            )
        for t_s in burns_s:
            axes.axvline((t_s - obs.t_s.min()) / unit, color="black", linestyle=":", linewidth=1)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(ylabel=label, ylim=(-1.08 * reach, 1.08 * reach))
        axes.grid()
    panels[0].set_title("Residuals: observed − fitted")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1.005, 1))
    panels[-1].set_xlabel(f"time from {time_text(obs, obs.t_s.min())} ({name})")


def draw_fit(path: str | Path | None, result: ArcResult) -> Figure:
    count = len(residual_series(result))
    title = f"{Path(result.obs.source).name}, fitted with {result.model.dynamics.model} dynamics"
    with drawing(path, 10, 1 + 2.2 * count, title) as figure:
        draw_arc_residuals(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0], result)
    return figure
