"""``simulate``: observations and their truth, for one trial or for many."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.data_set import DataSet
from simharness.api.simulation import Simulation, as_observed
from simharness.arguments import public
from simharness.campaigns.execution.preflight import first_trial, why_unseen
from simharness.campaigns.spec.advice import advise
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import Job, load
from simharness.errors import InputError, NoResultError, warn
from simharness.truth.draws import Trials

#: Trials are made so many at a time while looking for the first sighting.
FIRST_LOOK = 16


def _one_trial(job: Job, trial: int) -> Simulation:
    try:
        settings = Job({**job.data, "sweep": {}}, {}).settings
    except ValueError:  # the sweep gives a setting that the rest cannot do without
        settings = job.settings
    trials = Trials(settings, np.array([trial]))
    result = Simulation(as_observed(trials), settings)
    if not (made := result._made).any():
        raise NoResultError(f"{job.source}: the site never sees the orbit: {why_unseen(trials)}")
    if not made.all():
        warn(f"{(~made).sum()} of {len(made)} sightings are left out: {why_unseen(trials)}")
    return result


def _data_set(job: Job, numbers: range, quiet_twins: bool, is_reseeded: bool) -> DataSet:
    settings = job.settings
    if quiet_twins and settings.orbit.ephemeris:
        raise InputError(f"{job.source}: an ephemeris holds its burns, so it has no quiet twin")
    if quiet_twins and not any(x.maneuvers for x in job.sweep.kinds()):
        warn(f"{job.source} has no burns, so each quiet twin is the same as its trial")
    is_scored = job.data.get("solvers") or settings.detection
    if is_scored and not is_reseeded and numbers.start < settings.trials:
        warn(
            "these are the very trials on which the campaign is scored, so a solver that learns "
            "from them will look better than it is; give another --seed"
        )
    data = DataSet(job, numbers, quiet_twins)
    if not any(batch.sightings.exists.any() for batch in data._batches(FIRST_LOOK)):
        cause = why_unseen(replace(first_trial(job), index=np.array([numbers.start])))
        raise NoResultError(f"{job.source}: no trial has a sighting. In the first, {cause}")
    return data


@public
def simulate(
    campaign: str | Path | Mapping[str, Any],
    *,
    trial: int = 0,
    trials: int | None = None,
    seed: int | None = None,
    quiet_twins: bool = False,
) -> Any:
    """One trial of a campaign as a ``Simulation``, with its sweep ignored. No solver is run.

    trials: make a ``DataSet`` instead, with so many trials of every cell, from ``trial`` on.
    seed: in place of the campaign's own, for draws on which it is not scored.
    quiet_twins: in a data set, follow each trial with the same one without its burns.
    """
    if trials is not None and not 0 < trials < 2**40:
        raise InputError(f"--trials is {trials}; give 1 or more")
    if not 0 <= trial < 2**62:
        raise InputError(f"--trial is {trial}; trials are numbered from 0")
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"--seed is {seed}; give a whole number, 0 or more")
    advise(job := load(campaign, solvers=False))
    if seed is not None:
        job = replace(job, data=job.data | {"seed": int(seed)})
    with located(job.source, job.lines), np.errstate(all="ignore"):
        if trials or quiet_twins:
            return _data_set(
                job, range(trial, trial + (trials or 1)), quiet_twins, seed is not None
            )
        return _one_trial(job, trial)
