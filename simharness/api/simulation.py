"""One simulated trial: its observations and its truth."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.state import AXES, ELEMENTS, State, state_cells, state_dict, strict
from simharness.arrays import BURN_TIME, DV, Array, lengths
from simharness.astro.propagation.layout import DURATION
from simharness.display import Displayed
from simharness.errors import NoResultError
from simharness.formats.data_set import remove_other_companions
from simharness.formats.observations.records import Records
from simharness.formats.observations.table import table_columns
from simharness.formats.observations.tdm import write_tdm
from simharness.formats.saving import output_kind, write_columns, write_csv
from simharness.measurements.observations import Observations
from simharness.sim import sensor
from simharness.sim.columns import measured_columns
from simharness.truth.draws import Trials
from simharness.truth.trajectories import Truth


@dataclass(frozen=True, repr=False)
class Simulation(Displayed):
    """One trial of a campaign."""

    _sim: sensor.Simulated = field(repr=False)
    _settings: Any = field(repr=False)
    _is_quiet: bool = field(default=False, repr=False)  # whether its own burns were taken out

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
        if self._is_quiet:
            objects[0] = {"burns": []}
        return strict({"tracks": tracks, "burns": objects[0]["burns"], "objects": objects})

    def _summary(self) -> str:
        return f"{self.observations._summary()}, burns: {len(self.truth['burns'])}"

    def _columns(self) -> dict[str, Any]:
        return table_columns(self._records())

    def _records(self) -> Records:
        obs, scene, made = self._sim.observations((1, 1)).select(0), self._sim.scene, self._made
        values = measured_columns(self._sim, (1, 1), self._settings.observations.angles)
        return Records(
            obs.source,
            np.arange(made.sum()),
            scene.epoch,
            obs.t_s[made],
            {name: column[0, made] for name, column in values.items()},
            track=[obs.track_names[k] for k in obs.track[made]],
            light_time=obs.light_time,
            dynamics=self._sim.dynamics,
            refracted=None if self._settings.observations.refraction else False,
        )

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
        remove_other_companions(written)
        return written


def as_observed(trials: Trials) -> sensor.Simulated:
    """With every object's tracks, where they carry no tags."""
    sim = sensor.simulate(trials)
    return sim if trials.settings.observations.tagged else sensor.untagged(sim)
