"""Warnings of settings that are allowed, but are seldom what was meant."""

from collections.abc import Iterable

from simharness.astro.constants import MU
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.start import in_metres
from simharness.campaigns.spec.job import Job
from simharness.campaigns.variables import DETECTABLE
from simharness.errors import warn
from simharness.truth.fields import extremes


def advise(job: Job) -> None:
    settings = job.settings
    orbit, about_earth = settings.orbit, settings.dynamics.dynamics(Epoch(0, 0.0)).mu == MU
    sizes = {"a_km": [orbit.a_km or 0], "p_km": [orbit.p_km or 0], "r_km": orbit.r_km or [0]}
    for key, values in sizes.items():
        if about_earth and (words := in_metres(max(x for v in values for x in extremes(v)))):
            warn(f"{job.source}: orbit.{key} {words}")


def advise_of_scores(job: Job, scored: Iterable[str]) -> None:
    asks = job.settings.detection or job.settings.plan and job.settings.plan.metric == DETECTABLE
    if job.settings.maneuvers and not asks and not {"burn", "arc"} & set(scored):
        warn(
            f"{job.source}: its burns are flown but not scored, because no solver looks for burns; "
            "add joint or reconstruct to solvers"
        )
