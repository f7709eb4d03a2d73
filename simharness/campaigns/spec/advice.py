"""Warnings of settings that are allowed, but are seldom what was meant."""

from collections.abc import Callable, Iterator

from simharness.astro.constants import MU
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.start import in_metres
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.settings import Campaign
from simharness.campaigns.variables import DETECTABLE, ERRORS
from simharness.errors import warn
from simharness.truth.fields import extremes


def _has(force: str) -> Callable[[Campaign], bool]:
    return lambda x: x.dynamics.model != "sgp4" and x.dynamics.dynamics(Epoch(0, 0.0)).has(force)


def _measures(*kinds: str) -> Callable[[Campaign], bool]:
    return lambda x: any(map(x.observations.measures, kinds))


_OF_ANGLES = (
    "noise_arcsec", "bias_arcsec", "night_bias_arcsec", "correlated_noise_arcsec", "outlier_rate",
    "refraction", "aberration",
)  # fmt: skip
#: Settings that act only with a partner: what they need in words, and its paths or a test of it.
_PARTNERS: dict[str, tuple[str, tuple[str, ...] | Callable[[Campaign], bool]]] = {
    "dynamics.drag_m2_kg": ("dynamics with drag, such as precise", _has("drag")),
    "dynamics.radiation_m2_kg": ("dynamics with sunlight, such as precise", _has("radiation")),
    "dynamics.without": (
        "forces to leave out",
        lambda x: x.dynamics.model not in ("two-body", "sgp4"),
    ),
    "dynamics.acceleration_time_s": (
        "",
        ("dynamics.acceleration_noise_m_s2", "dynamics.drag_noise"),
    ),
    "observations.night_hour": ("", ("observations.nights",)),
    "observations.min_pass_s": ("", ("observations.passes",)),
    "observations.max_sun_elevation_deg": ("", ("observations.optical",)),
    "observations.outlier_arcsec": ("", ("observations.outlier_rate",)),
    "observations.correlation_time_s": ("", ("observations.correlated_noise_arcsec",)),
    "observations.spacing_ratio": (
        "a spacing, in place of offsets_s",
        lambda x: not x.observations.offsets_s,
    ),
    "observations.tagged": ("", ("neighbours",)),
    "observations.troposphere": (
        "a measured range or range rate",
        _measures("range", "range_rate"),
    ),
    **{f"observations.{x}": ("measured angles", _measures("angles")) for x in _OF_ANGLES},
}


def _is_set(job: Job, path: str) -> bool:
    """Whether any cell gives a setting a value other than its default."""
    if any(axis.path == path for axis in job.sweep.axes):
        return True
    *section, key = path.split(".")
    owners = [getattr(x, section[0]) if section else x for x in job.sweep.kinds()]
    return any(getattr(x, key) != type(x).model_fields[key].default for x in owners)


def _idle_settings(job: Job) -> Iterator[tuple[str, str]]:
    """Each setting that changes nothing in any cell, and what it lacks."""
    kinds = job.sweep.kinds()
    for path, (words, partner) in _PARTNERS.items():
        acts = (
            any(map(partner, kinds)) if callable(partner) else any(_is_set(job, x) for x in partner)
        )
        if not acts and _is_set(job, path):
            yield path, words if callable(partner) else " or ".join(partner)
    for k, maneuver in enumerate(job.settings.maneuvers):
        is_swept = any(axis.path.startswith("maneuvers") for axis in job.sweep.axes)
        if maneuver.steering != "rtn" and not maneuver.duration_s and not is_swept:
            yield f"maneuvers.{k}.steering", "a duration_s"


def advise(job: Job) -> None:
    for path, lacks in _idle_settings(job):
        warn(f"{job.source}: {path} has no effect without {lacks}")
    settings = job.settings
    orbit, about_earth = settings.orbit, settings.dynamics.dynamics(Epoch(0, 0.0)).mu == MU
    sizes = {"a_km": [orbit.a_km or 0], "p_km": [orbit.p_km or 0], "r_km": orbit.r_km or [0]}
    sizes["perigee_km"] = [orbit.perigee_km or 0]
    for key, values in sizes.items():
        if about_earth and (words := in_metres(max(x for v in values for x in extremes(v)))):
            warn(f"{job.source}: orbit.{key} {words}")


def advise_of_solvers(job: Job) -> None:
    for entry in job.solver_list.entries:
        listed = {} if entry.place is None else job.settings.solvers[entry.place].model_extra
        if entry.ignores_ranges and "ranges" in (listed or {}):
            warn(f"{job.source}: {entry.key}.ranges has no effect, as it takes no positions")
        if entry.solver.built_in and entry.solver.timeout_s:
            warn(f"{job.source}: {entry.key}.timeout_s has no effect, as it stops only plug-ins")
    limits = {f"expect.{k}": x for k, x in enumerate(job.settings.expect)} | {
        "plan": job.settings.plan
    }
    for key, limit in limits.items():
        if limit and limit.statistic != "median" and limit.metric not in ERRORS:
            warn(f"{job.source}: {key}.statistic has no effect, as {limit.metric} is not an error")
    scored = {entry.solver.kind for entry in job.solver_list.entries}
    asks = job.settings.detection or job.settings.plan and job.settings.plan.metric == DETECTABLE
    if job.settings.maneuvers and not asks and not {"burn", "arc"} & scored:
        warn(
            f"{job.source}: its burns are flown but not scored, because no solver looks for burns; "
            "add joint or reconstruct to solvers"
        )
