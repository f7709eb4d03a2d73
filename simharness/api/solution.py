"""What ``solve`` returns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simharness.api.state import AXES, ELEMENTS, State, state_cells, state_dict, strict
from simharness.arrays import POSITION, VELOCITY, Array, nans
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.start import Start
from simharness.display import Displayed, columns_from
from simharness.errors import InputError, NoResultError, quoted
from simharness.formats.orbits.opm import write_opm
from simharness.formats.saving import output_kind, write_columns
from simharness.measurements.observations import Observations
from simharness.report.text import counted
from simharness.solvers.iod.steps.regimes import element_ranges, regime_chances
from simharness.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class TrackSolution(Displayed):
    """One track's orbit at its middle sighting. ``state`` is None where there is no answer."""

    track: str
    status: Status
    epoch: str | float  #: ISO UTC, or seconds for an undated file
    state: State | None
    candidates: tuple[State, ...]  #: every orbit that fits, the chosen one first
    covariance: Array  #: 6 by 6, in km and km/s
    rms_arcsec: float  #: of each axis, over the sightings used
    sigma_arcsec: float  #: the noise behind the covariance: given, estimated or assumed
    rejected: Array  #: true for each sighting that was left out as an outlier
    t_s: float = field(repr=False)
    radius_95_km: float = np.nan  #: the true position is within this, 19 times in 20
    #: States (n, 6) that are equally likely, where no covariance can describe the doubt.
    samples: Array | None = field(default=None, repr=False)

    short: bool = False  #: whether it is too short for a covariance
    #: With ``explain``, the method's intermediate values under their usual symbols.
    steps: dict[str, Any] | None = None

    def _summary(self) -> str:
        orbit = f", {self.state._summary()}" if self.state else ""
        return f"track {quoted(self.track)}, {self.status}{orbit}"

    def _columns(self) -> dict[str, Any]:
        header = ["track", "status", "epoch", *AXES, *ELEMENTS, *self._figures()]
        row = [self.track, str(self.status), self.epoch, *state_cells(self.state)]
        return columns_from(header, [[*row, *self._figures().values()]])

    @property
    def element_ranges(self) -> dict[str, tuple[float, float]] | None:
        """The 95 % ranges of a_km, e and i_deg, for a track that has samples."""
        return None if self.samples is None else element_ranges(self.samples)

    @property
    def regimes(self) -> dict[str, float] | None:
        """The chance of each kind of orbit, for a track that has samples."""
        return None if self.samples is None else regime_chances(self.samples)

    @property
    def position_sigma_km(self) -> float:
        return float(np.sqrt(np.trace(self.covariance[POSITION, POSITION])))

    @property
    def velocity_sigma_m_s(self) -> float:
        return 1000 * float(np.sqrt(np.trace(self.covariance[VELOCITY, VELOCITY])))

    def _figures(self) -> dict[str, Any]:
        names = ("rms_arcsec", "sigma_arcsec", "position_sigma_km", "velocity_sigma_m_s")
        counts = {"sightings": len(self.rejected), "rejected": int(self.rejected.sum())}
        radius = {"radius_95_km": self.radius_95_km}
        return {name: getattr(self, name) for name in names} | counts | radius

    def to_dict(self) -> dict[str, Any]:
        head = {"track": self.track, "status": str(self.status), "epoch": self.epoch}
        tail = {"candidates": [state.to_dict() for state in self.candidates]}
        doubt = ("covariance", "element_ranges", "regimes", "samples")
        tail |= strict({name: getattr(self, name) for name in doubt})
        tail |= {} if self.steps is None else {"steps": strict(self.steps)}
        return head | state_dict(self.state) | strict(self._figures()) | tail


@dataclass(frozen=True, repr=False)
class Solution(Displayed):
    tracks: tuple[TrackSolution, ...]
    solver: str
    observations: Observations = field(repr=False)
    _dynamics: Dynamics = field(repr=False)

    def _summary(self) -> str:
        counts = Counter(str(track.status) for track in self.tracks)
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        return f"{counted(len(self.tracks), 'track')} by {self.solver}: {statuses}"

    def _columns(self) -> dict[str, Any]:
        rows = [track._columns() for track in self.tracks]
        return {name: [row[name][0] for row in rows] for name in rows[0]}

    @property
    def _force_errors(self) -> dict[str, float] | None:
        """None are known, unless the file was simulated with these very dynamics."""
        return {} if self.observations.dynamics == self._dynamics.model else None

    def _start(self, track: TrackSolution) -> Start:
        assert track.state is not None
        obs = self.observations
        return Start(
            track.state.vector, dated(obs, "an OPM or a prediction").shifted(track.t_s),
            dynamics=self._dynamics.settings(),
            name=obs.satellites[0] if len(obs.satellites) == 1 else "",
            covariance=track.covariance, samples=track.samples, force_errors=self._force_errors,
        )  # fmt: skip

    def _last_start(self) -> Start:
        if not (solved := [track for track in self.tracks if track.state]):
            raise NoResultError("no track was solved, so there is no orbit to predict from")
        return self._start(max(solved, key=lambda track: track.t_s))

    def to_dict(self) -> dict[str, Any]:
        """What ``solve --json`` prints."""
        return {
            "solver": self.solver,
            "dynamics": self._dynamics.model,
            "dynamics_settings": self._dynamics.settings(),
            "force_errors": self._force_errors,
            "tracks": [track.to_dict() for track in self.tracks],
        }

    def write(self, path: str | Path) -> list[Path]:
        """As .csv, or as .opm with one numbered file a track if there are several."""
        path = Path(path)
        if output_kind(path, "csv", "opm") == "csv":
            write_columns(path, self._columns())
            return [path]
        written = []
        for number, track in enumerate(self.tracks, 1):
            if track.state:
                written.append(
                    path.with_stem(f"{path.stem}-{number}") if len(self.tracks) > 1 else path
                )
                comment = f"Track {track.track}, solver {self.solver}, status {track.status}"
                write_opm(written[-1], self._start(track), [comment])
        return written

    def plot(self, path: str | Path | None = None, *, three_d: bool = False) -> Figure:
        """Draw the sky track and the residuals, and for a short track the orbits that fit.

        With ``three_d``, or for positions that have no times, draw the orbits in space instead.
        """
        from simharness.report.orbits.maneuvers import draw_orbits
        from simharness.report.orbits.sightings import draw_solution

        obs, fits = self.observations, nans(self.observations.count, 6)
        if not any(track.state for track in self.tracks):
            raise NoResultError("no track was solved, so there is nothing to draw")
        if three_d or not obs.timed:
            orbits = [(x.t_s, x.state.vector if x.state else nans(6)) for x in self.tracks]
            return draw_orbits(path, self._dynamics, orbits, (), three_d)
        for k, track in enumerate(self.tracks):
            if track.state:
                orbit = self._dynamics.orbits(track.state.vector[None])
                fits[obs.track == k] = self._dynamics.states(orbit, track.t_s, obs.tracks(k).t_s)[0]
        rejected = np.concatenate([x.rejected for x in self.tracks])
        samples = {k: x.samples for k, x in enumerate(self.tracks) if x.samples is not None}
        return draw_solution(path, obs, fits, rejected, self.solver, samples)


def dated(obs: Observations, what: str) -> Any:
    if obs.epoch is None:
        raise InputError(f"{obs.source} has no dates, which {what} needs; write a .csv instead")
    return obs.epoch
