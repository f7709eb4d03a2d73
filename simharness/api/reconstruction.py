"""What ``fit`` and ``reconstruct`` return."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.solution import dated
from simharness.api.state import AXES, ELEMENTS, State, rows_from, state_cells, state_dict, strict
from simharness.arrays import BURN_TIME, DV, POSITION, Array, lengths
from simharness.astro.constants import ARCSEC, DAY
from simharness.astro.earth.time import Epoch, stamp
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.start import PlannedBurn, Start
from simharness.astro.propagation.tle import (
    catalogue_number,
    designator_of,
    has_tle_year,
    tle_lines,
)
from simharness.display import Displayed, columns_from
from simharness.errors import NoResultError, warn
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.mean_elements import (
    LOOSE_KM,
    FittedElements,
    daily_drift_km,
    fitted_elements,
)
from simharness.estimator.satellite.request import History, Request, Subject
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.formats.orbits.element_sets import write_tles
from simharness.formats.orbits.omm import omm_lines
from simharness.formats.orbits.opm import write_opm
from simharness.formats.saving import (
    output_kind,
    remove_stale,
    write_columns,
    write_csv,
    write_lines,
)
from simharness.measurements.model import rms_arcsec
from simharness.report.text import counted, duration, number
from simharness.solvers.maneuver.criteria import BurnCriteria
from simharness.status import OK, Status, answered

_BURN_KEYS = (
    "epoch", "dv_m_s", "dv_rtn_m_s", "sigma_rtn_m_s", "sigma_epoch_s", "miss_km", "probability",
    "duration_s", "steering", "epoch_window", "dv_interval_m_s", "repeats",
)  # fmt: skip
_BURN_COLUMNS = (
    "status",
    "epoch",
    "dv_m_s",
    *(f"{name}_{axis}_m_s" for name in ("dv", "sigma") for axis in "rtn"),
    "sigma_epoch_s",
    "miss_km",
    "probability",
    "duration_s",
)
#: A warning lists this many of the orbits and burns that it is also true of.
MOST_LISTED = 10
OUTPUTS = ("csv", "opm", "tle", "omm")


@dataclass(frozen=True, repr=False)
class Burn(Displayed):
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
    #: For a series, its ``count`` and ``every_s``. The epoch is then the first burn's, and the Δv
    #: each one's. With ``flip_normal``, every other burn has the opposite normal part. A burn
    #: that keeps a cycle, in a history of element sets, is listed by itself with a count of 1.
    repeats: dict[str, Any] | None = None

    @classmethod
    def of(cls, report: BurnReport, epoch: Epoch | None) -> Burn:
        sigma, (low, high) = np.sqrt(np.diag(report.covariance)), 1000 * report.size_interval
        middle, early, late = (
            stamp(epoch, t) if np.isfinite(t) else None for t in (report.t_s, *report.window_s)
        )
        series = report.in_rtn
        repeats = {name: getattr(series, name) for name in ("count", "every_s", "flip_normal")}
        held = "rtn" if report.maneuver and report.maneuver.in_rtn else "inertial"
        return cls(
            middle, 1000 * report.dv_rtn, 1000 * sigma[DV], float(sigma[BURN_TIME]), report.miss_km,
            Status(report.status), tuple(cls.of(x, epoch) for x in report.alternatives),
            float(report.t_s), float(report.probability), float(report.duration_s),
            held if report.duration_s else None, (early, late), (float(low), float(high)),
            repeats if series.count > 1 or series.every_s else None,
        )  # fmt: skip

    @property
    def dv_m_s(self) -> float:
        """Its size. Where nothing bounds that from above, this is the least that it can be."""
        low, high = self.dv_interval_m_s
        return low if high == np.inf else float(lengths(self.dv_rtn_m_s))

    def _summary(self) -> str:
        return f"{number(self.dv_m_s, 4)} m/s at {self.epoch}, {self.status}"

    def _cells(self) -> list[Any]:
        """Under ``_BURN_COLUMNS``."""
        parts = *self.dv_rtn_m_s.tolist(), *self.sigma_rtn_m_s.tolist()
        tail = self.sigma_epoch_s, self.miss_km, self.probability, self.duration_s
        return [str(self.status), self.epoch, self.dv_m_s, *parts, *tail]

    def _columns(self) -> dict[str, Any]:
        return columns_from(_BURN_COLUMNS, [self._cells()])

    def to_dict(self) -> dict[str, Any]:
        tail = {
            "status": str(self.status),
            "alternatives": [x.to_dict() for x in self.alternatives],
        }
        return strict({name: getattr(self, name) for name in _BURN_KEYS}) | tail


@dataclass(frozen=True)
class Orbit:
    """The orbit of some tracks: at the middle one's middle sighting, or for ``fit`` at the last."""

    tracks: tuple[str, ...]
    status: Status
    epoch: str | float
    state: State | None
    covariance: Array = field(repr=False)
    rms_arcsec: float
    coefficients: dict[str, float]  #: any that the sightings fix, in m^2/kg
    t_s: float = field(repr=False)

    @classmethod
    def of(cls, coast: Coast, result: ArcResult) -> Orbit:
        obs, found, own = result.obs, result.residuals, coast.sightings
        # A track with a burn inside it is listed with the orbit after the burn.
        ends = len(obs.track) - 1 - np.unique(obs.track[::-1], return_index=True)[1]
        return cls(
            tuple(obs.track_names[k] for k in obs.track[ends[np.isin(ends, own)]]),
            Status(coast.status),
            stamp(obs.epoch, coast.t_s),
            State.of(coast.state, result.model.dynamics.mu) if answered(coast.status) else None,
            coast.covariance,
            float(rms_arcsec(np.hypot(*found.sky_rad[own[found.angles_used[own]]].T))),
            dict(coast.measured or {}),
            coast.t_s,
        )

    @property
    def position_sigma_km(self) -> float:
        return float(np.sqrt(np.trace(self.covariance[POSITION, POSITION])))

    def to_dict(self) -> dict[str, Any]:
        head = {"tracks": list(self.tracks), "status": str(self.status), "epoch": self.epoch}
        tail = {"rms_arcsec": self.rms_arcsec, "position_sigma_km": self.position_sigma_km}
        return head | state_dict(self.state) | strict(tail | self.coefficients)


def _reasons(result: ArcResult) -> Iterator[str]:
    """Why parts are not ok. Each reason is given once."""
    parts: dict[str, list[str]] = {}
    for kind, own in (("orbit", result.coasts), ("burn", result.burns)):
        for k, reason in enumerate((x.reason for x in own), 1):
            if reason:
                parts.setdefault(reason, []).append(f"{kind} {k}")
    for reason, (first, *others) in parts.items():
        listed = ", ".join(others) if len(others) <= MOST_LISTED else f"{len(others)} more"
        yield f"{first} {reason}" + (f" (and so for {listed})" if others else "")


@dataclass(frozen=True, repr=False)
class Reconstruction(Displayed):
    """``burns[k]`` lies between ``orbits[k]`` and ``orbits[k + 1]``."""

    orbits: tuple[Orbit, ...]
    burns: tuple[Burn, ...]
    method: str
    dynamics: str
    sigma_arcsec: float
    warnings: tuple[str, ...]
    _result: ArcResult = field(repr=False)
    _choice: BurnCriteria = field(repr=False)

    @classmethod
    def of(
        cls, result: ArcResult, method: str, choice: BurnCriteria | None = None
    ) -> Reconstruction:
        noise = result.noise_rad[np.isfinite(result.noise_rad)]
        return cls(
            tuple(Orbit.of(coast, result) for coast in result.coasts),
            tuple(Burn.of(report, result.obs.epoch) for report in result.burns),
            method,
            "sgp4" if result.is_history else result.model.dynamics.model,
            float(np.median(noise) / ARCSEC) if len(noise) else np.nan,
            (*result.notes, *_reasons(result)),
            result,
            choice or BurnCriteria(),
        )

    @property
    def total_dv_m_s(self) -> float:
        """With every burn of a series. NaN if a burn could not be estimated."""
        return float(sum(x.dv_m_s * (x.repeats or {}).get("count", 1) for x in self.burns))

    @property
    def burn_probability(self) -> float:
        """That there was any burn or thrust, also when none is listed. NaN if it is not known."""
        return self._result.burn_probability

    @property
    def totals(self) -> dict[str, float]:
        """What the sightings fix however the thrust was timed: along track, and of the plane."""
        return {f"{name}_m_s": 1000 * x for name, x in self._result.totals._asdict().items()}

    @property
    def foreign_tracks(self) -> list[str]:
        """Those that were set aside as another object's."""
        return [self._result.obs.track_names[k] for k in self._result.foreign_tracks]

    @property
    def error_model(self) -> dict[str, Any]:
        """What was estimated beside the orbits: noise, biases, forces and what the angles hold."""
        return strict(dict(self._result.error_model))

    def _position_misses_m(self) -> Array:
        obs = self._result.obs
        assert obs.range_km is not None
        return 1000 * lengths(
            obs.direction[0] * obs.range_km[0, :, None] - self._result.states[:, POSITION]
        )

    @cached_property
    def residuals(self) -> list[dict[str, Any]]:
        """Observed less fitted, for each sighting in time order."""
        obs, found = self._result.obs, self._result.residuals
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
            **{
                name: 1000 * getattr(found, x)
                for name, x in (("range_m", "range_km"), ("range_rate_m_s", "range_rate_km_s"))
                if getattr(obs, x) is not None
            },
            **(
                {"position_m": self._position_misses_m()}
                if obs.are_fixes and not self._result.is_history
                else {}
            ),
            "used": found.used,
        }
        return rows_from(table)

    @cached_property
    def gaps(self) -> list[dict[str, Any]]:
        """Each gap between tracks, with the smallest along-track burn that would have shown."""
        epoch = self._result.obs.epoch
        return strict([
            {"start": stamp(epoch, start), "end": stamp(epoch, end),
             "smallest_detectable_m_s": 1000 * dv}
            for start, end, dv in self._result.gaps
        ])  # fmt: skip

    def _solved(self) -> list[Coast]:
        if not self._result.solved:
            raise NoResultError(
                f"{self._result.obs.source}: no orbit was found, so there is none to write or draw"
            )
        return self._result.solved

    def _whose(self) -> str:
        return "".join(f"{name}: " for name in self._result.obs.satellites[:1])

    def _last_start(self) -> Start:
        last = self._result.last
        if not answered(last.status):
            raise NoResultError("the last tracks have no orbit, so there is none to go on from")
        if last.status != OK:
            warn(
                f"{self._whose()}the last orbit has the status {Status(last.status)}, "
                "and so may mislead"
            )
        obs = self._result.obs
        if self._result.is_history and obs.element_set:
            return Start.on(obs.element_set, obs.element_set.epoch)
        return Start(
            last.state, dated(obs, "a prediction or an element set").shifted(last.t_s),
            dynamics=last.dynamics or {}, name="".join(obs.satellites[:1]),
            covariance=last.covariance, force_errors=last.force_errors,
        )  # fmt: skip

    def _last_orbit(self) -> dict[str, Any]:
        last, result = self._result.last, self._result
        state = State.of(last.state, result.model.dynamics.mu)
        head = {"status": str(Status(last.status)), "epoch": stamp(result.obs.epoch, last.t_s)}
        tail = {"covariance": last.covariance}
        return strict(head | state_dict(state if answered(last.status) else None) | tail)

    @cached_property
    def _element_set(self) -> FittedElements:
        start, known = self._last_start(), self._result.obs.element_set
        if self._result.is_history and known:
            number = known.number if known.lines else known.number or catalogue_number(known.name)
            return FittedElements(replace(known, number=number), 0.0, DAY)
        drift_km = daily_drift_km(start.state, self._result.last.straight_covariance)
        # An orbit that has been updated is no looser than it was.
        if drift_km > LOOSE_KM and "known_orbit_factor" not in self._result.error_model:
            warn(
                f"{self._whose()}the orbit is too loose for an element set, and may be "
                f"{drift_km:,.0f} km off after a day; add sightings, or give a prior with --orbit"
            )
        found = fitted_elements(Dynamics.of(start.dynamics, start.epoch), start.state)
        names: dict[str, Any] = {
            "number": catalogue_number(start.name),
            "name": start.name,
            "designator": self._result.obs.designator or designator_of(start.name),
        }
        names |= {name: x for name in names if (x := getattr(known, name, None))}
        return found._replace(elements=replace(found.elements, **names))

    @property
    def element_set(self) -> dict[str, Any]:
        """The TLE that follows the last orbit from the last sighting on, and how well it does."""
        elements, error_km, span_s = self._element_set
        lines = list(tle_lines(elements)) if has_tle_year(elements) else None
        return {"tle": lines, "max_error_km": error_km, "span_s": span_s}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        head = (
            "method",
            "dynamics",
            "sigma_arcsec",
            "total_dv_m_s",
            "burn_probability",
            "totals",
            "foreign_tracks",
        )
        solved = self._result.solved
        return strict({name: getattr(self, name) for name in head}) | {
            "dynamics_settings": solved[-1].dynamics if solved else None,
            "orbits": [x.to_dict() for x in self.orbits],
            "burns": [x.to_dict() for x in self.burns],
            "last_orbit": self._last_orbit(),
            "force_errors": self._result.last.force_errors,
            "error_model": self.error_model,
            "gaps": self.gaps,
            "residuals": self.residuals,
            "warnings": list(self.warnings),
        }

    def _residual_rows(self) -> Iterator[dict[str, Any]]:
        for row in self.residuals:
            east, north = row["arcsec"]
            rest = {name: value for name, value in row.items() if name not in ("arcsec", "used")}
            yield rest | {
                "east_arcsec": east,
                "north_arcsec": north,
                "used": str(row["used"]).lower(),
            }

    def write_residuals(self, path: str | Path) -> None:
        """As .csv."""
        output_kind(path, "csv")
        rows = list(self._residual_rows())
        write_csv(path, list(rows[0]), (row.values() for row in rows))

    def _summary(self) -> str:
        doubtful = sum(x.status != Status.OK for part in (self.orbits, self.burns) for x in part)
        words = f"{counted(len(self.orbits), 'orbit')} and {counted(len(self.burns), 'burn')}"
        words += f" of {number(self.total_dv_m_s)} m/s in all" if self.burns else ""
        return words + (f"; {doubtful} not ok" if doubtful else "; all ok")

    def _columns(self) -> dict[str, Any]:
        """The burns, or for ``fit`` the orbit."""
        if self._result.at_end:
            header = ["status", "epoch", *AXES, *ELEMENTS, "rms_arcsec", "position_sigma_km"]
            cells = (
                [str(x.status), x.epoch, *state_cells(x.state), x.rms_arcsec, x.position_sigma_km]
                for x in self.orbits
            )
            return columns_from(header, cells)
        rows = ([k, *burn._cells()] for k, burn in enumerate(self.burns, 1))
        return columns_from(["burn", *_BURN_COLUMNS], rows)

    def write(self, path: str | Path) -> None:
        """In the format of the path's ending.

        .opm: the first orbit, with the burns. .tle and .omm: ``element_set``. .csv: the burns, or
        for ``fit`` the orbit.
        """
        if (kind := output_kind(path, *OUTPUTS)) == "csv":
            return write_columns(path, self._columns())
        if kind == "tle":
            return write_tles(path, [self._element_set.elements])
        if kind == "omm":
            return write_lines(
                path, omm_lines(self._element_set.elements, [following(self.element_set)])
            )
        obs, first = self._result.obs, self._solved()[0]
        planned = []
        for burn in (burn for burn in self._result.burns if np.isfinite(burn.t_s)):
            is_inertial = burn.maneuver and burn.duration_s and not burn.maneuver.in_rtn
            for part in (burn.maneuver if burn.maneuver and is_inertial else burn.in_rtn).burns():
                frame = "RTN" if part.in_rtn else "GCRF"
                planned.append(
                    PlannedBurn(part.t_s - first.t_s, part.dv_km_s, frame, part.duration_s)
                )
        start = Start(
            first.state, dated(obs, "an OPM").shifted(first.t_s), planned=tuple(planned),
            dynamics=first.dynamics or {}, name="".join(obs.satellites[:1]),
            covariance=first.covariance, force_errors=first.force_errors,
        )  # fmt: skip
        comments = [f"Fitted with {self.dynamics} dynamics, with the status {Status(first.status)}"]
        comments += [f"Burn {k} has the status {x.status}" for k, x in enumerate(self.burns, 1)]
        write_opm(path, start, comments)

    def plot(self, path: str | Path | None = None, *, three_d: bool = False) -> Any:
        """For ``fit``, draw the residuals, and otherwise the orbits with their burns.

        Without a path, that figure is returned. With one, it is saved and the paths are returned:
        a reconstruction also saves NAME-scan, with the residuals, and NAME-timeline.
        """
        from simharness.report.canvas import MAKER
        from simharness.report.orbits import maneuvers, residuals, timeline

        result, dynamics = self._result, self._result.model.dynamics
        self._solved()
        with np.errstate(all="ignore"):
            if result.is_history and not three_d:
                figure = timeline.draw_timeline(path, result, result.burns)
            elif result.at_end and not three_d:
                figure = residuals.draw_fit(path, result)
            else:
                orbits = [(coast.t_s, coast.state) for coast in result.coasts]
                figure = maneuvers.draw_orbits(path, dynamics, orbits, self._result.burns, three_d)
            if path is None:
                return figure
            written = [path := Path(path)]
            if not (result.at_end or result.is_history):
                written.append(path.with_stem(f"{path.stem}-scan"))
                maneuvers.draw_scans(written[-1], result, self._result.burns, self._choice)
            if not result.at_end and result.error_model:  # a plug-in gives no posterior
                written.append(path.with_stem(f"{path.stem}-timeline"))
                timeline.draw_timeline(written[-1], result, self._result.burns)
        for ending in ("scan", "timeline"):
            if (companion := path.with_stem(f"{path.stem}-{ending}")) not in written:
                remove_stale(companion, MAKER.encode())
        return written


def following(element_set: Mapping[str, Any]) -> str:
    return (
        f"The element set stays within {number(element_set['max_error_km'], 2)} km of the fitted "
        f"orbit for {duration(element_set['span_s'])} after the last sighting"
    )


def reconstruction_of(request: Request, subject: Subject | History) -> Reconstruction:
    """One satellite's job, which can be sent to a worker."""
    return Reconstruction.of(request(subject), request.method_name, request.choice)
