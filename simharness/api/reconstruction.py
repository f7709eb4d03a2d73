"""What ``reconstruct`` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.solution import dated
from simharness.api.state import State, state_dict, strict
from simharness.arrays import Array, lengths, nans
from simharness.formats.orbits.opm import write_opm
from simharness.formats.saving import output_kind, write_csv
from simharness.solvers.arc.bridging import Bridger
from simharness.solvers.arc.linking import Linker
from simharness.solvers.arc.partition import Partition
from simharness.solvers.arc.story import Chain
from simharness.status import Status
from simharness.truth import start as given


@dataclass(frozen=True)
class Burn:
    """An impulse. Its numbers are NaN if none was found. Only ``joint`` gives sigmas."""

    epoch: str | float | None
    dv_rtn_m_s: Array
    sigma_rtn_m_s: Array
    sigma_epoch_s: float
    miss_km: float  #: between the two orbits, each fitted alone, at the burn
    status: Status
    alternatives: tuple[Burn, ...]  #: other burns that fit as well
    t_s: float = field(repr=False)

    @property
    def dv_m_s(self) -> float:
        return float(lengths(self.dv_rtn_m_s))

    def to_dict(self) -> dict[str, Any]:
        names = ("epoch", "dv_m_s", "dv_rtn_m_s", "sigma_rtn_m_s", "sigma_epoch_s", "miss_km")
        others = [burn.to_dict() for burn in self.alternatives]
        return strict({name: getattr(self, name) for name in names}) | {
            "status": str(self.status),
            "alternatives": others,
        }


@dataclass(frozen=True)
class Orbit:
    """The orbit of some tracks, at the middle sighting of the middle one."""

    tracks: tuple[str, ...]
    status: Status
    epoch: str | float
    state: State | None
    covariance: Array
    rms_arcsec: float
    coefficients: dict[str, float]  #: any that the sightings fix, in m^2/kg
    t_s: float = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        head = {"tracks": list(self.tracks), "status": str(self.status), "epoch": self.epoch}
        sigma = np.sqrt(np.trace(self.covariance[:3, :3]))
        tail = {"rms_arcsec": self.rms_arcsec, "position_sigma_km": sigma, **self.coefficients}
        return head | state_dict(self.state) | strict(tail)


@dataclass(frozen=True)
class Reconstruction:
    """``burns[k]`` lies between ``orbits[k]`` and ``orbits[k + 1]``."""

    orbits: tuple[Orbit, ...]
    burns: tuple[Burn, ...]
    method: str
    dynamics: str
    sigma_arcsec: float
    _work: tuple[Bridger, Partition, list[Chain]] = field(repr=False)

    @property
    def total_dv_m_s(self) -> float:
        """NaN if a burn could not be estimated."""
        return float(sum(burn.dv_m_s for burn in self.burns))

    def to_dict(self) -> dict[str, Any]:
        """What ``reconstruct --json`` prints."""
        names = ("method", "dynamics", "sigma_arcsec", "total_dv_m_s")
        lists = {
            "orbits": [x.to_dict() for x in self.orbits],
            "burns": [x.to_dict() for x in self.burns],
        }
        return strict({name: getattr(self, name) for name in names}) | lists

    def write(self, path: str | Path) -> None:
        """The burns as .csv, or the first orbit with the burns as .opm."""
        if output_kind(path, "csv", "opm") == "csv":
            parts = [f"{name}_{axis}_m_s" for name in ("dv", "sigma") for axis in "rtn"]
            rows = (
                [
                    k,
                    str(x.status),
                    x.epoch,
                    x.dv_m_s,
                    *x.dv_rtn_m_s.tolist(),
                    *x.sigma_rtn_m_s.tolist(),
                    x.sigma_epoch_s,
                    x.miss_km,
                ]
                for k, x in enumerate(self.burns, 1)
            )
            return write_csv(
                path,
                ["burn", "status", "epoch", "dv_m_s", *parts, "sigma_epoch_s", "miss_km"],
                rows,
            )
        obs = self._work[0].linker.obs
        first = next(orbit for orbit in self.orbits if orbit.state)
        assert first.state is not None
        impulses = tuple(
            given.PlannedBurn(x.t_s - first.t_s, x.dv_rtn_m_s / 1000) for x in self.burns if x.epoch
        )
        start = given.Start(
            first.state.vector,
            dated(obs, "an OPM").shifted(first.t_s),
            planned=impulses,
            dynamics=self._work[0].linker.model.dynamics.settings() | first.coefficients,
            name="".join(obs.satellites[:1]),
        )
        comments = [f"Fitted with {self.dynamics} dynamics"]
        comments += [f"Burn {k} has the status {x.status}" for k, x in enumerate(self.burns, 1)]
        write_opm(path, start, first.covariance, comments)

    def plot(self, path: str | Path) -> list[Path]:
        """Draw the orbits at ``path``, and the scans and residuals beside it as NAME-scan."""
        from simharness.report.orbits.maneuvers import draw_orbits, draw_scans

        bridger, parts, chains = self._work
        path, burns = Path(path), [(x.t_s, x.dv_m_s, str(x.status)) for x in self.burns]
        orbits = [(x.t_s, x.state.vector if x.state else nans(6)) for x in self.orbits]
        draw_orbits(path, bridger.linker.model.dynamics, orbits, burns)
        second = path.with_stem(f"{path.stem}-scan")
        draw_scans(second, bridger, parts, _fitted_states(bridger.linker, parts, chains), burns)
        return [path, second]


def _fitted_states(linker: Linker, parts: Partition, chains: list[Chain]) -> Array:
    """The fitted state at every sighting."""
    obs, states = linker.obs, nans(linker.obs.count, 6)
    for chain in chains:
        rows = (obs.track >= parts.runs[chain.runs[0]].first) & (
            obs.track <= parts.runs[chain.runs[-1]].last
        )
        states[rows] = linker.model.dynamics.states(chain.orbit[None], chain.t0, obs.t_s[:, rows])[
            0
        ]
    return states
