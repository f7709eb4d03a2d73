"""What ``predict`` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simharness.api.state import rows_from, strict
from simharness.arrays import Array
from simharness.astro.earth.sites import Site
from simharness.astro.earth.time import Epoch
from simharness.display import Displayed
from simharness.errors import NoResultError
from simharness.formats.saving import output_kind, write_columns
from simharness.sim.pointing import PassTimes, SiteSky

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A pass is drawn through this many points.
DRAWN_POINTS = 200


@dataclass(frozen=True)
class Pass:
    """Times are ISO UTC. ``rise`` or ``set`` is None if it is outside the hours asked for."""

    rise: str | None
    culmination: str
    set: str | None
    max_el_deg: float
    visible: bool  #: whether it is ever sunlit under a dark sky
    visible_window: tuple[str | None, str | None]  #: the first and the last such time
    #: Each span of such times. The Earth's shadow or a day may lie between two.
    visible_windows: tuple[tuple[str, str], ...]
    _times: PassTimes = field(repr=False)

    @classmethod
    def of(cls, times: PassTimes, epoch: Epoch) -> Pass:
        rise, sets = (epoch.iso(t) if np.isfinite(t) else None for t in (times.rise, times.set))
        windows = tuple((epoch.iso(start), epoch.iso(end)) for start, end in times.visible)
        whole = (windows[0][0], windows[-1][1]) if windows else (None, None)
        peak, highest = epoch.iso(times.culmination), math.degrees(times.max_elevation)
        return cls(rise, peak, sets, highest, bool(windows), whole, windows, times)

    def to_dict(self) -> dict[str, Any]:
        return strict({name: x for name, x in vars(self).items() if not name.startswith("_")})


def _write(path: str | Path, table: Mapping[str, Any]) -> None:
    output_kind(path, "csv")
    write_columns(path, {**table, "sunlit": np.where(table["sunlit"], "true", "false")})


@dataclass(frozen=True, repr=False)
class Prediction(Displayed):
    passes: tuple[Pass, ...]
    _table: Mapping[str, Array]
    satellite: str
    site: Site
    dynamics: str
    astrometry: str
    refracted: bool
    field_of_view_arcmin: float | None
    _t_s: Array
    _sky: SiteSky
    _span_s: tuple[float, float]

    @cached_property
    def pointings(self) -> list[dict[str, Any]]:
        """One for each step at which the satellite is up."""
        return rows_from(self._table)

    @property
    def leaves_field(self) -> str | None:
        """The first pointing whose 95 % radius is over half of the field's width, if any."""
        outside = self._table["radius_95_arcsec"] > 30 * (self.field_of_view_arcmin or np.inf)
        return str(self._table["epoch"][outside][0]) if outside.any() else None

    def _summary(self) -> str:
        visible = sum(x.visible for x in self.passes)
        return (
            f"passes: {len(self.passes)}, of which {visible} visible; pointings: {len(self._t_s)}"
        )

    def _columns(self) -> Mapping[str, Any]:
        return self._table

    def to_dict(self) -> dict[str, Any]:
        """What ``predict --json`` prints."""
        names = ("satellite", "dynamics", "astrometry", "refracted", "field_of_view_arcmin")
        return {name: getattr(self, name) for name in (*names, "leaves_field")} | {
            "site": asdict(self.site),
            "passes": [x.to_dict() for x in self.passes],
            "pointings": self.pointings,
        }

    def write(self, path: str | Path) -> None:
        """The pointings, as .csv."""
        _write(path, self._table)

    def plot(self, path: str | Path | None = None) -> Figure:
        """Draw the first visible pass on the sky, or else the first, with its search region."""
        from simharness.report.orbits.sky import draw_pass

        if not self.passes:
            raise NoResultError("there is no pass to draw; give more --hours")
        shown = next((x for x in self.passes if x.visible), self.passes[0])._times
        ends = np.where(np.isnan([shown.rise, shown.set]), self._span_s, [shown.rise, shown.set])
        t_s = np.linspace(ends[0], ends[1], DRAWN_POINTS)
        title = f"{self.satellite or 'The satellite'} from {self.site}"
        radius = self._t_s, self._table["radius_95_arcsec"]
        return draw_pass(path, title, self._sky, t_s, radius, self.field_of_view_arcmin)


@dataclass(frozen=True, repr=False)
class Predictions(Displayed):
    """Of several satellites. Its table is one observing list, in time order."""

    satellites: tuple[Prediction, ...]
    left_out: tuple[str, ...] = ()  #: those that could not be predicted; the warnings say why

    def _summary(self) -> str:
        passes = sum(len(x.passes) for x in self.satellites)
        return f"satellites: {len(self.satellites)}; passes: {passes}"

    def _columns(self) -> Mapping[str, Any]:
        tables = [x._columns() for x in self.satellites]
        names = np.repeat([x.satellite for x in self.satellites], [len(x["epoch"]) for x in tables])
        whole = {"satellite": names} | {
            key: np.concatenate([x[key] for x in tables]) for key in tables[0]
        }
        order = np.argsort(whole["epoch"], kind="stable")
        return {key: values[order] for key, values in whole.items()}

    def to_dict(self) -> dict[str, Any]:
        """What ``predict --json`` prints."""
        return {
            "satellites": [x.to_dict() for x in self.satellites],
            "left_out": list(self.left_out),
        }

    def write(self, path: str | Path) -> None:
        """The observing list, as .csv."""
        _write(path, self._columns())

    def plot(self, path: str | Path | None = None) -> Figure:
        """Draw the pass of the satellite that is visible first."""
        starts = (
            [x.visible_window[0] or "~" for x in one.passes] or ["~~"] for one in self.satellites
        )
        return self.satellites[int(np.argmin([min(x) for x in starts]))].plot(path)
