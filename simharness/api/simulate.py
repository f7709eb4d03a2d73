"""``simulate``: observations and their truth, for one trial or for many."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.data_set import LabelledTrial, write_netcdf, write_tidy
from simharness.api.state import AXES, ELEMENTS, State, state_cells, state_dict, strict
from simharness.arguments import public
from simharness.arrays import BURN_TIME, DV, Array, lengths
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import Horizon, angle_rates, angles
from simharness.astro.propagation.layout import DURATION
from simharness.campaigns.execution.preflight import next_pass
from simharness.campaigns.spec.advice import advise
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import Job, load
from simharness.campaigns.spec.settings import Campaign
from simharness.display import Displayed
from simharness.errors import InputError, NoResultError, warn
from simharness.formats.observations.records import SITE_GEODETIC, Records
from simharness.formats.observations.table import table_columns
from simharness.formats.observations.tdm import write_tdm
from simharness.formats.saving import output_kind, write_columns, write_csv
from simharness.measurements.observations import Observations
from simharness.sim import sensor
from simharness.truth.draws import Trials
from simharness.truth.trajectories import Truth

_RANGES = ("range_km", "sigma_range_km", "range_rate_km_s", "sigma_range_rate_km_s")


@dataclass(frozen=True, repr=False)
class Simulation(Displayed):
    """One trial of a campaign."""

    _sim: sensor.Simulated = field(repr=False)
    _settings: Any = field(repr=False)

    @property
    def observations(self) -> Observations:
        """The sightings that were made, ready for ``solve`` or ``reconstruct``."""
        made = self._sim.as_read((1, 1)).sightings(np.flatnonzero(self._made))
        return made.without_empty_tracks()

    @property
    def _made(self) -> Array:
        return np.broadcast_to(self._sim.made[0, 0], self._sim.states.shape[2])

    @property
    def _objects(self) -> list[Truth]:
        return [sim.scene.truth for sim in (self._sim, *self._sim.neighbours)]

    @cached_property
    def _truth(self) -> list[tuple[str, str, State | None, int]]:
        """Each track's name, middle time, state then, and object."""
        obs, scene = self.observations, self._sim.scene
        t_s = np.array([obs.tracks(k).middle_s[0] for k in range(len(obs.track_names))])
        owner = np.broadcast_to(self._sim.owner[0, 0], scene.shape[0])[
            np.unique(scene.track_numbers[self._made])
        ]
        states = np.array([x.states(t_s[None, None])[0, 0] for x in self._objects])[
            owner, np.arange(len(t_s))
        ]
        return [
            (name, scene.epoch.iso(t), State.of(x) if np.isfinite(x).all() else None, int(own))
            for name, t, x, own in zip(obs.track_names, t_s, states, owner, strict=True)
        ]

    def _burns(self, truth: Truth) -> list[dict[str, Any]]:
        return [
            {
                "epoch": self._sim.scene.epoch.iso(x[BURN_TIME]),
                "dv_m_s": 1000 * lengths(x[DV]),
                "dv_rtn_m_s": 1000 * x[DV],
                "duration_s": x[DURATION],
            }
            for x in truth.log[0, 0]
        ]

    @property
    def truth(self) -> dict[str, Any]:
        """The object and the state at each track's middle sighting, and the burns, as in our JSON.

        Object 0 is the campaign's own orbit, and its neighbours count from 1.
        """
        tracks = [
            {"track": name, "epoch": at, "object": own} | state_dict(x)
            for name, at, x, own in self._truth
        ]
        objects = [{"burns": self._burns(truth)} for truth in self._objects]
        return strict({"tracks": tracks, "burns": objects[0]["burns"], "objects": objects})

    def _summary(self) -> str:
        return f"{self.observations._summary()}, burns: {len(self.truth['burns'])}"

    def _columns(self) -> dict[str, Any]:
        return table_columns(self._records())

    def _angle_columns(self, obs: Observations) -> dict[str, Array]:
        azel = self._settings.observations.angles == "azel"
        horizon = Horizon(*(part[0, 0] for part in self._sim.horizon)) if azel else None
        names = ("az", "el") if azel else ("ra", "dec")
        found = zip(names, angles(obs.direction, horizon), strict=True)
        out = {f"{name}_deg": np.degrees(values) for name, values in found}
        out["sigma_arcsec"] = np.round(obs.sigma_rad / ARCSEC, 12)
        if obs.direction_rate_rad_s is not None and obs.sigma_rate_rad_s is not None:
            found = zip(
                names, angle_rates(obs.direction, obs.direction_rate_rad_s, horizon), strict=True
            )
            out |= {f"{name}_rate_deg_s": np.degrees(values) for name, values in found}
            out["sigma_rate_arcsec_s"] = np.round(obs.sigma_rate_rad_s / ARCSEC, 12)
        return out

    def _records(self) -> Records:
        obs, scene, made = self._sim.observations((1, 1)).select(0), self._sim.scene, self._made
        values = {} if self._settings.observations.angles == "none" else self._angle_columns(obs)
        values |= {name: x for name in _RANGES if (x := getattr(obs, name)) is not None}
        values |= zip(SITE_GEODETIC, scene.sites[0, 0, scene.site_numbers].T, strict=True)
        return Records(
            obs.source,
            np.arange(made.sum()),
            scene.epoch,
            obs.t_s[made],
            {name: column[made] for name, column in values.items()},
            track=[obs.track_names[k] for k in obs.track[made]],
            light_time=obs.light_time,
            dynamics=self._sim.dynamics,
            refracted=None if self._settings.observations.refraction else False,
        )

    def _labelled(self, labels: dict[str, Any]) -> LabelledTrial:
        records, scene, made = self._records(), self._sim.scene, self._made
        track = scene.track_numbers[made]
        owner = np.broadcast_to(self._sim.owner[0, 0], scene.shape[0])[track]
        states = np.array([x.states(np.nan_to_num(scene.t_s))[0, 0][made] for x in self._objects])
        sightings = {"track": track + 1, "time": np.array(scene.epoch.iso_times(records.t_s))}
        sightings |= {"t_s": records.t_s, **records.values, "true_object": owner}
        sightings["is_outlier"] = np.broadcast_to(self._sim.is_outlier[0, 0], len(made))[made] * 1
        sightings |= zip(
            (f"true_{x}" for x in AXES), states[owner, np.arange(len(owner))].T, strict=True
        )
        logs = [x.log[0, 0] for x in self._objects]
        log = np.vstack(logs)
        burns = {"burn_object": np.repeat(np.arange(len(logs)), list(map(len, logs)))}
        burns |= {"burn_t_s": log[:, BURN_TIME], "burn_duration_s": log[:, DURATION]}
        burns |= zip((f"burn_dv_{x}_m_s" for x in "rtn"), 1000 * log[:, DV].T, strict=True)
        return LabelledTrial({**labels, "start": scene.epoch.iso()}, sightings, burns)

    def write(self, path: str | Path) -> list[Path]:
        """The sightings as .csv or .tdm, with NAME-truth.csv and any NAME-truth-burns.csv."""
        path = Path(path)
        kind = output_kind(path, "csv", "tdm")
        if not self._made.any():
            raise NoResultError("this trial has no sightings, so there is nothing to write")
        if kind == "csv":
            write_columns(path, self._columns())
        else:
            write_tdm(path, self._records(), self._settings.name)
        written = [path, path.with_name(f"{path.stem}-truth.csv")]
        rows = [[name, at, *state_cells(state), own] for name, at, state, own in self._truth]
        header = ["track", "time", *AXES, *ELEMENTS, *(["object"] if self._sim.neighbours else [])]
        write_csv(written[-1], header, (row[: len(header)] for row in rows))
        if burns := self.truth["burns"]:
            written.append(path.with_name(f"{path.stem}-truth-burns.csv"))
            header = ["time", "dv_m_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "duration_s"]
            cells = ([x["epoch"], x["dv_m_s"], *x["dv_rtn_m_s"], x["duration_s"]] for x in burns)
            write_csv(written[-1], header, cells)
        return written


def _simulated(settings: Campaign, trial: int) -> Simulation:
    sim = sensor.simulate(Trials(settings, np.array([trial])))
    return Simulation(sim if settings.observations.tagged else sensor.untagged(sim), settings)


@dataclass(frozen=True)
class DataSet:
    """Trials of every cell of a campaign, with their labels. Each is made as it is needed."""

    _job: Job = field(repr=False)
    _numbers: range

    def _trials(self) -> Iterator[tuple[dict[str, Any], Simulation]]:
        sweep = self._job.sweep
        for number, cell in enumerate(np.ndindex(sweep.shape)):
            values = {x.name: x.coordinate[k].item() for x, k in zip(sweep.axes, cell, strict=True)}
            values = {f"swept_{name}": value for name, value in values.items()}
            settings = sweep.settings(cell)
            for trial in self._numbers:
                with located(self._job.source, self._job.lines), np.errstate(all="ignore"):
                    one = _simulated(settings, trial)
                yield {"cell": number, "trial_in_cell": trial, **values}, one

    def __iter__(self) -> Iterator[Simulation]:
        return (one for _, one in self._trials())

    def _blank(self) -> LabelledTrial:
        """With every column that any cell has, at the greatest length that it can have."""
        labels, tables = next(self._trials())[0], [dict[str, Array](), dict[str, Array]()]
        longest = [0, 0]
        for settings in self._job.sweep.kinds():
            labels, *own = (one := _simulated(settings, 0))._labelled(labels)
            tables = [table | more for table, more in zip(tables, own, strict=True)]
            longest = np.maximum(longest, [len(one._made), len(own[1]["burn_t_s"])]).tolist()
        sightings, burns = (
            dict.fromkeys(x, np.zeros(n)) for x, n in zip(tables, longest, strict=True)
        )
        return LabelledTrial(labels, sightings, burns)

    def write(self, path: str | Path) -> list[Path]:
        """As .nc with a trial dimension, or as .csv with a row a sighting and NAME-burns.csv."""
        kind = output_kind(path, "nc", "csv")
        trials = (one._labelled(labels) for labels, one in self._trials())
        with np.errstate(all="ignore"):
            if kind == "csv":
                return write_tidy(Path(path), trials, self._blank())
            return write_netcdf(Path(path), trials, self._blank(), self._job.resolved)


@public
def simulate(
    campaign: str | Path | Mapping[str, Any], *, trial: int = 0, trials: int | None = None
) -> Any:
    """One trial of a campaign as a ``Simulation``, with its sweep ignored. No solver is run.

    trials: make a ``DataSet`` instead, with so many trials of every cell, from ``trial`` on.
    """
    if trials is not None and not 0 < trials < 2**40:
        raise InputError(f"--trials is {trials}; give 1 or more")
    if not 0 <= trial < 2**62:
        raise InputError(f"--trial is {trial}; trials are numbered from 0")
    advise(job := load(campaign, solvers=False))
    if trials:
        return DataSet(job, range(trial, trial + trials))
    with located(job.source, job.lines), np.errstate(all="ignore"):
        try:
            settings = Job({**job.data, "sweep": {}}, {}).settings
        except ValueError:  # the sweep gives a setting that the rest cannot do without
            settings = job.settings
        result = _simulated(settings, trial)
        made, scene = result._made, result._sim.scene
        if not made.all():
            plan, track = settings.observations, int(scene.track_numbers[np.argmin(made)])
            dropped = (plan.drop_rate or plan.clear_share != 1) and made.any()
            cause = (
                "dropped, clouded or unseen"
                if dropped
                else next_pass(scene, track, settings.observations.search_days)
            )
            if not made.any():
                raise NoResultError(f"{job.source}: the site never sees the orbit: {cause}")
            warn(
                f"{(~made).sum()} of {len(made)} sightings are left out; for "
                f"track {track + 1}: {cause}"
            )
    return result
