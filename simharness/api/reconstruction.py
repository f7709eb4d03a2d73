"""What ``fit`` and ``reconstruct`` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.solution import dated
from simharness.api.state import AXES, ELEMENTS, State, state_cells, state_dict, strict
from simharness.arrays import BURN_TIME, DV, POSITION, Array, lengths
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import Epoch, stamp
from simharness.estimation.burns.history import History
from simharness.estimation.burns.verdict import BurnReport
from simharness.estimation.error_summary import error_summary
from simharness.estimation.parameters import COEFFICIENT_SIGMAS
from simharness.formats.orbits.opm import write_opm
from simharness.formats.saving import output_kind, write_csv
from simharness.measurements.model import rms_arcsec
from simharness.solvers.arc.outcome import ArcOutcome, Coast
from simharness.solvers.maneuver.criteria import BurnCriteria
from simharness.status import Status, answered
from simharness.truth.start import PlannedBurn, Start

_BURN_KEYS = (
    "epoch", "dv_m_s", "dv_rtn_m_s", "sigma_rtn_m_s", "sigma_epoch_s", "miss_km", "probability",
    "duration_s", "steering", "epoch_window", "dv_interval_m_s",
)  # fmt: skip
#: A coefficient is reported if the sightings have cut its prior sigma to this share.
MEASURED_SHARE = 0.5


@dataclass(frozen=True)
class Burn:
    """Its numbers are NaN if none was found. Only ``joint`` gives sigmas, windows and intervals."""

    epoch: str | float | None  #: of its middle
    dv_rtn_m_s: Array
    sigma_rtn_m_s: Array  #: the RMS distance of the whole posterior from the estimate
    sigma_epoch_s: float
    miss_km: float  #: between the orbits on its two sides, if nothing ties them
    status: Status
    alternatives: tuple[Burn, ...]  #: other times that fit
    t_s: float = field(repr=False)
    probability: float = np.nan  #: that it is real
    duration_s: float = 0.0
    steering: str | None = None  #: "rtn" or "inertial", for a finite burn
    epoch_window: tuple[Any, Any] = (None, None)  #: holds its time with a probability of 95 %
    dv_interval_m_s: tuple[float, float] = (np.nan, np.nan)  #: the same, of its size

    @classmethod
    def of(cls, report: BurnReport, epoch: Epoch | None) -> Burn:
        sigma, (low, high) = np.sqrt(np.diag(report.covariance)), 1000 * report.size_interval
        middle, early, late = (
            stamp(epoch, t) if np.isfinite(t) else None for t in (report.t_s, *report.window_s)
        )
        held = "rtn" if report.thrust and report.thrust.in_rtn else "inertial"
        return cls(
            middle, 1000 * report.dv_rtn, 1000 * sigma[DV], float(sigma[BURN_TIME]), report.miss_km,
            Status(report.status), tuple(cls.of(x, epoch) for x in report.alternatives),
            float(report.t_s), float(report.probability), float(report.duration_s),
            held if report.duration_s else None, (early, late), (float(low), float(high)),
        )  # fmt: skip

    @property
    def dv_m_s(self) -> float:
        return float(lengths(self.dv_rtn_m_s))

    def to_dict(self) -> dict[str, Any]:
        tail = {
            "status": str(self.status),
            "alternatives": [x.to_dict() for x in self.alternatives],
        }
        return strict({name: getattr(self, name) for name in _BURN_KEYS}) | tail


def _measured_coefficients(history: History) -> dict[str, float]:
    found = {}
    for name, (k, _) in COEFFICIENT_SIGMAS.items():
        spread = history.hypothesis.scales.get(f"{name}_spread")
        if spread and history.solution.constant(name)[1][0] < MEASURED_SHARE * spread:
            found[f"{name}_m2_kg"] = float(history.path.coast[k])
    return found


@dataclass(frozen=True)
class Orbit:
    """The orbit of some tracks: at the middle one's middle sighting, or for ``fit`` at the last."""

    tracks: tuple[str, ...]
    status: Status
    epoch: str | float
    state: State | None
    covariance: Array
    rms_arcsec: float
    coefficients: dict[str, float]  #: any that the sightings fix, in m^2/kg
    t_s: float = field(repr=False)

    @classmethod
    def of(cls, coast: Coast, outcome: ArcOutcome) -> Orbit:
        obs, found, own = outcome.obs, outcome.residuals, coast.sightings
        # A track with a burn inside it is listed with the orbit after the burn.
        ends = len(obs.track) - 1 - np.unique(obs.track[::-1], return_index=True)[1]
        return cls(
            tuple(obs.track_names[k] for k in obs.track[ends[np.isin(ends, own)]]),
            Status(coast.status),
            stamp(obs.epoch, coast.t_s),
            State.of(coast.state, outcome.told.model.dynamics.mu)
            if answered(coast.status)
            else None,
            coast.covariance,
            float(rms_arcsec(np.hypot(*found.sky_rad[own[found.angles_used[own]]].T))),
            _measured_coefficients(coast.history) if coast.history else {},
            coast.t_s,
        )

    @property
    def position_sigma_km(self) -> float:
        return float(np.sqrt(np.trace(self.covariance[POSITION, POSITION])))

    def to_dict(self) -> dict[str, Any]:
        head = {"tracks": list(self.tracks), "status": str(self.status), "epoch": self.epoch}
        tail = {"rms_arcsec": self.rms_arcsec, "position_sigma_km": self.position_sigma_km}
        return head | state_dict(self.state) | strict(tail | self.coefficients)


@dataclass(frozen=True)
class Reconstruction:
    """``burns[k]`` lies between ``orbits[k]`` and ``orbits[k + 1]``."""

    orbits: tuple[Orbit, ...]
    burns: tuple[Burn, ...]
    method: str
    dynamics: str
    sigma_arcsec: float
    warnings: tuple[str, ...]
    _outcome: ArcOutcome = field(repr=False)
    _reports: tuple[BurnReport, ...] = field(repr=False)
    _choice: BurnCriteria = field(repr=False)

    @property
    def total_dv_m_s(self) -> float:
        """NaN if a burn could not be estimated."""
        return float(sum(burn.dv_m_s for burn in self.burns))

    @cached_property
    def error_model(self) -> dict[str, Any]:
        """What was estimated beside the orbits: noise, biases, forces and what the angles hold."""
        outcome = self._outcome
        return strict(error_summary(outcome.longest.solution)) if outcome.histories else {}

    @property
    def _solved(self) -> list[Coast]:
        return [coast for coast in self._outcome.coasts if answered(coast.status)]

    @cached_property
    def residuals(self) -> list[dict[str, Any]]:
        """Observed less fitted, for each sighting in time order."""
        obs, found = self._outcome.obs, self._outcome.residuals
        table = {
            "epoch": obs.epoch.iso_times(obs.t_s[0]) if obs.epoch else obs.t_s[0],
            "track": [obs.track_names[k] for k in obs.track],
            "site": [obs.site_names[k] for k in obs.site_index[0]],
            "arcsec": found.sky_rad / ARCSEC,
            **{
                x: getattr(found, x)
                for x in ("range_km", "range_rate_km_s")
                if getattr(obs, x) is not None
            },
            "used": found.used,
        }
        return [
            dict(zip(table, row, strict=True)) for row in zip(*strict(table).values(), strict=True)
        ]

    @cached_property
    def gaps(self) -> list[dict[str, Any]]:
        """Each gap between tracks, with the smallest along-track burn that would have shown."""
        epoch = self._outcome.obs.epoch
        return strict([
            {"start": stamp(epoch, start), "end": stamp(epoch, end),
             "smallest_detectable_m_s": 1000 * dv}
            for start, end, dv in self._outcome.gaps
        ])  # fmt: skip

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        head = ("method", "dynamics", "sigma_arcsec", "total_dv_m_s")
        return strict({name: getattr(self, name) for name in head}) | {
            "dynamics_settings": self._outcome.dynamics_settings(self._solved[-1]),
            "orbits": [x.to_dict() for x in self.orbits],
            "burns": [x.to_dict() for x in self.burns],
            "error_model": self.error_model,
            "gaps": self.gaps,
            "residuals": self.residuals,
            "warnings": list(self.warnings),
        }

    def write_residuals(self, path: str | Path) -> None:
        """As .csv."""
        output_kind(path, "csv")
        rows = []
        for row in self.residuals:
            east, north = row["arcsec"]
            rest = {name: value for name, value in row.items() if name not in ("arcsec", "used")}
            rows.append(
                rest
                | {"east_arcsec": east, "north_arcsec": north, "used": str(row["used"]).lower()}
            )
        write_csv(path, list(rows[0]), (row.values() for row in rows))

    def _write_table(self, path: str | Path) -> None:
        if self._outcome.at_end:
            header = ["status", "epoch", *AXES, *ELEMENTS, "rms_arcsec", "position_sigma_km"]
            cells = (
                [str(x.status), x.epoch, *state_cells(x.state), x.rms_arcsec, x.position_sigma_km]
                for x in self.orbits
            )
            return write_csv(path, header, cells)
        parts = [f"{name}_{axis}_m_s" for name in ("dv", "sigma") for axis in "rtn"]
        tail = ("sigma_epoch_s", "miss_km", "probability", "duration_s")
        rows = (
            [
                k,
                str(x.status),
                x.epoch,
                x.dv_m_s,
                *x.dv_rtn_m_s.tolist(),
                *x.sigma_rtn_m_s.tolist(),
                *(getattr(x, name) for name in tail),
            ]
            for k, x in enumerate(self.burns, 1)
        )
        write_csv(path, ["burn", "status", "epoch", "dv_m_s", *parts, *tail], rows)

    def write(self, path: str | Path) -> None:
        """As .opm, the first orbit with the burns. As .csv, the burns, or for ``fit`` the orbit."""
        if output_kind(path, "csv", "opm") == "csv":
            return self._write_table(path)
        obs, first = self._outcome.obs, self._solved[0]
        planned = []
        for burn in (burn for burn in self._reports if np.isfinite(burn.t_s)):
            held = (
                burn.thrust if burn.thrust and burn.duration_s and not burn.thrust.in_rtn else None
            )
            dv, frame = (held.dv_km_s, "GCRF") if held else (burn.dv_rtn, "RTN")
            planned.append(PlannedBurn(burn.t_s - first.t_s, dv, frame, burn.duration_s))
        start = Start(
            first.state, dated(obs, "an OPM").shifted(first.t_s), planned=tuple(planned),
            dynamics=self._outcome.dynamics_settings(first), name="".join(obs.satellites[:1]),
        )  # fmt: skip
        comments = [f"Fitted with {self.dynamics} dynamics, with the status {Status(first.status)}"]
        comments += [f"Burn {k} has the status {x.status}" for k, x in enumerate(self.burns, 1)]
        write_opm(path, start, first.covariance, comments)

    def plot(self, path: str | Path) -> list[Path]:
        """For ``fit``, draw the residuals. Otherwise draw the orbits, and beside them NAME-scan
        with the scans and the residuals, and NAME-timeline."""
        from simharness.report.orbits import maneuvers, residuals, timeline

        path, outcome = Path(path), self._outcome
        if outcome.at_end:
            residuals.draw_fit(path, outcome)
            return [path]
        scans, history = (path.with_stem(f"{path.stem}-{name}") for name in ("scan", "timeline"))
        with np.errstate(all="ignore"):
            maneuvers.draw_orbits(path, outcome.told.model.dynamics, outcome.coasts, self._reports)
            maneuvers.draw_scans(scans, outcome, self._reports, self._choice)
            if not outcome.histories:  # a plug-in gives no posterior
                return [path, scans]
            timeline.draw_timeline(history, outcome, self._reports)
        return [path, scans, history]
