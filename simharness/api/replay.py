"""``replay``: one trial of a run, computed again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.results import Results, stored
from simharness.api.simulation import Simulation
from simharness.api.state import State, state_dict, strict
from simharness.arguments import public
from simharness.arrays import BURN_TIME, DV, Array
from simharness.astro.earth.sites import angles
from simharness.campaigns.execution import replay as work
from simharness.campaigns.variables import STATUS_OF
from simharness.display import Displayed, columns_from
from simharness.errors import InputError, warn
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import burn_vectors, chosen_first
from simharness.status import Status

#: The two errors that are shown of each family.
SHOWN_ERRORS = {
    "track": ("position_error_km", "velocity_error_m_s"),
    "burn": ("dv_error_m_s", "burn_time_error_s"),
    "arc": ("arc_position_error_km", "false_burns"),
    "arc_burn": ("arc_dv_error_m_s", "arc_burn_time_error_s"),
    "prediction": ("prediction_error_km", "prediction_error_arcsec"),
}


def _state(vector: Array) -> dict[str, Any]:
    return state_dict(State.of(vector) if np.isfinite(vector).all() else None)


def _burn(vector: Array) -> dict[str, Any]:
    return {"t_s": vector[BURN_TIME], "dv_rtn_m_s": 1000 * vector[DV]}


def _outcome(outcome: work.Outcome) -> dict[str, Any]:
    found, scores = outcome.estimate, outcome.scores or outcome.stored
    candidates = []
    if found is not None and outcome.item == "arc":
        candidates = [{"t_s": found.t_s} | _state(found.state)]
        candidates[0]["burns"] = [_burn(burn_vectors(burn)) for burn in found.burns]
    elif found is not None:
        chosen = found.state if outcome.item == "track" else burn_vectors(found)
        describe = _state if outcome.item == "track" else _burn
        candidates = [describe(x) for x in chosen_first(chosen, found.candidates)]
    return {
        "solver": outcome.solver,
        outcome.item: outcome.number,
        "status": str(Status(int(scores[STATUS_OF[outcome.item]]))),
        **{name: np.float32(scores[name]) for name in SHOWN_ERRORS[outcome.item]},
        "stored": {name: outcome.stored[name] for name in SHOWN_ERRORS[outcome.item]},
        "exact": outcome.exact,
        "candidates": candidates,
    }


def _as_dict(found: work.Replay) -> dict[str, Any]:
    sim, obs = found.attempt.sim, found.attempt.obs.select(0)
    ra, dec = np.degrees(angles(obs.direction))
    columns = {"track": obs.track, "t_s": obs.t_s, "ra_deg": ra, "dec_deg": dec}
    columns |= {
        x: getattr(obs, x) for x in ("range_km", "range_rate_km_s") if getattr(obs, x) is not None
    }
    middles = zip(obs.t_s[sim.scene.middles], sim.states[0, 0, sim.scene.middles], strict=True)
    return strict(
        {
            "trial": found.trial,
            "cell": found.cell,
            "epoch": sim.scene.epoch.iso(),
            "truth": {
                "tracks": [{"t_s": t_s} | _state(state) for t_s, state in middles],
                "burns": [_burn(burn) for burn in found.attempt.burns[0]],
            },
            "observations": [
                {name: x[k] for name, x in columns.items()} for k in np.flatnonzero(obs.made())
            ],
            **{
                f"{item}s": [_outcome(x) for x in found.outcomes if x.item == item]
                for item in SHOWN_ERRORS
            },
        }
    )


@dataclass(frozen=True, repr=False)
class Replay(Displayed):
    """One trial, with its truth, its sightings and each solver's answer."""

    _found: work.Replay = field(repr=False)

    @property
    def trial(self) -> int:
        return self._found.trial

    @property
    def cell(self) -> dict[str, Any]:
        return self._found.cell

    @property
    def exact(self) -> bool:
        """Whether every solver that was run again gave its stored errors, to the last bit."""
        return not any(x.exact is False for x in self._found.outcomes)

    @property
    def _simulation(self) -> Simulation:
        return Simulation(self._found.attempt.sim, self._found.attempt.settings)

    @property
    def observations(self) -> Observations:
        return self._simulation.observations

    @property
    def truth(self) -> dict[str, Any]:
        return self._simulation.truth

    def to_dict(self) -> dict[str, Any]:
        return _as_dict(self._found)

    def write(self, path: str | Path) -> list[Path]:
        """The sightings as .csv or .tdm, with their truth beside them."""
        return self._simulation.write(path)

    def _summary(self) -> str:
        return f"trial {self.trial}, {'as stored' if self.exact else 'not as stored'}"

    def _columns(self) -> dict[str, Any]:
        rows = (
            [x.solver, x.item, x.number, name, float((x.scores or x.stored)[name])]
            for x in self._found.outcomes
            for name in SHOWN_ERRORS[x.item]
        )
        return columns_from(("solver", "of", "number", "metric", "value"), rows)


@public
def replay(
    run: Results | str | Path,
    trial: int | None = None,
    *,
    worst: bool = False,
    failed: bool = False,
    metric: str | None = None,
    select: Mapping[str, Any] | None = None,
    allow_plugins: bool = False,
) -> Replay:
    """Rebuild one trial: by its number, the ``worst`` by a metric, or the first that ``failed``.

    A run of one trial needs none of the three.

    select: holds a solver, a swept setting, a track or a burn at a value.
    allow_plugins: run the Python files that the results name.
    """
    choices = sum([trial is not None, bool(worst), bool(failed)])
    if choices > 1 or not ((results := stored(run)).campaign["trials"] == 1 or choices):
        raise InputError("choose the trial with one of --trial NUMBER, --worst and --failed")
    trial = trial if choices else 0
    asked = {"metric": metric, "failed": failed, "allow_plugins": allow_plugins}
    found = Replay(work.replay(results, trial, select or {}, **asked))  # type: ignore[arg-type]
    if not found.exact:
        warn("the replayed errors differ from the stored ones")
    return found
