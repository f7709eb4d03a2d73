"""What ``solve`` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.state import AXES, ELEMENTS, State, state_cells, state_dict, strict
from simharness.arrays import POSITION, VELOCITY, Array, nans
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError, NoResultError
from simharness.formats.orbits.opm import write_opm
from simharness.formats.saving import output_kind, write_csv
from simharness.measurements.observations import Observations
from simharness.status import Status
from simharness.truth.start import Start


@dataclass(frozen=True)
class TrackSolution:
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

    @property
    def position_sigma_km(self) -> float:
        return float(np.sqrt(np.trace(self.covariance[POSITION, POSITION])))

    @property
    def velocity_sigma_m_s(self) -> float:
        return 1000 * float(np.sqrt(np.trace(self.covariance[VELOCITY, VELOCITY])))

    def _figures(self) -> dict[str, Any]:
        names = ("rms_arcsec", "sigma_arcsec", "position_sigma_km", "velocity_sigma_m_s")
        counts = {"sightings": len(self.rejected), "rejected": int(self.rejected.sum())}
        return {name: getattr(self, name) for name in names} | counts

    def to_dict(self) -> dict[str, Any]:
        head = {"track": self.track, "status": str(self.status), "epoch": self.epoch}
        tail = {"candidates": [state.to_dict() for state in self.candidates]}
        return head | state_dict(self.state) | strict(self._figures()) | tail


@dataclass(frozen=True)
class Solution:
    tracks: tuple[TrackSolution, ...]
    solver: str
    observations: Observations = field(repr=False)
    _dynamics: Dynamics = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What ``solve --json`` prints."""
        return {
            "solver": self.solver,
            "dynamics": self._dynamics.model,
            "dynamics_settings": self._dynamics.settings(),
            "tracks": [track.to_dict() for track in self.tracks],
        }

    def write(self, path: str | Path) -> list[Path]:
        """As .csv, or as .opm with one numbered file a track if there are several."""
        path = Path(path)
        if output_kind(path, "csv", "opm") == "csv":
            header = ["track", "status", "epoch", *AXES, *ELEMENTS, *self.tracks[0]._figures()]
            rows = (
                [x.track, str(x.status), x.epoch, *state_cells(x.state), *x._figures().values()]
                for x in self.tracks
            )
            write_csv(path, header, rows)
            return [path]
        epoch, written = dated(self.observations, "an OPM"), []
        for number, track in enumerate(self.tracks, 1):
            if track.state:
                written.append(
                    path.with_stem(f"{path.stem}-{number}") if len(self.tracks) > 1 else path
                )
                name = (
                    " ".join(self.observations.satellites[:1])
                    if len(self.observations.satellites) == 1
                    else ""
                )
                start = Start(
                    track.state.vector,
                    epoch.shifted(track.t_s),
                    dynamics=self._dynamics.settings(),
                    name=name,
                )
                comment = f"Track {track.track}, solver {self.solver}, status {track.status}"
                write_opm(written[-1], start, track.covariance, [comment])
        return written

    def plot(self, path: str | Path) -> None:
        """Draw the sky track and the residuals."""
        from simharness.report.orbits.sightings import draw_solution

        obs, fits = self.observations, nans(self.observations.count, 6)
        if not any(track.state for track in self.tracks):
            raise NoResultError("no track was solved, so there is nothing to draw")
        for k, track in enumerate(self.tracks):
            if track.state:
                orbit = self._dynamics.orbits(track.state.vector[None])
                fits[obs.track == k] = self._dynamics.states(orbit, track.t_s, obs.tracks(k).t_s)[0]
        draw_solution(
            path, obs, fits, np.concatenate([x.rejected for x in self.tracks]), self.solver
        )


def dated(obs: Observations, what: str) -> Any:
    if obs.epoch is None:
        raise InputError(f"{obs.source} has no dates, which {what} needs; write a .csv instead")
    return obs.epoch
