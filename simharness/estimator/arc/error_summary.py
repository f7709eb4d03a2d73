"""The errors that a fit estimated, in the units and the words that users see."""

from __future__ import annotations

from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC
from simharness.estimator.arc.error_model import noise_name
from simharness.estimator.arc.events import Sustained
from simharness.estimator.arc.fit import ArcFit
from simharness.estimator.arc.linear_arc import MEASUREMENT_KINDS
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.growth import GRAVITY, LINKS, RANDOM_FORCES, THRUST
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.measurements.model import ANGLE_CHANNELS

#: A coefficient is reported if the sightings have cut its prior sigma to this share.
MEASURED_SHARE = 0.5
#: Each component's name in a summary, and its unit there.
_SCALES = {
    "night_bias": ("night_bias_arcsec", 1 / ARCSEC),
    "correlated_noise": ("correlated_noise_arcsec", 1 / ARCSEC),
    "correlated_range": ("correlated_range_km", 1.0),
    "correlation_time": ("correlation_time_s", 1.0),
    "acceleration": ("acceleration_m_s2", 1000.0),
    "acceleration_time": ("acceleration_time_s", 1.0),
    "sun_fixed": ("sun_fixed_m_s2", 1000.0),
    "known_orbit": ("known_orbit_factor", 1.0),
    "transmitter_wander": ("transmitter_wander_km_s", 1.0),
    "transmitter_drift": ("transmitter_drift_km_s2", 1.0),
    "drag_wander": ("drag_noise", 1.0),
}
_NOISES = {
    "angle": ("noise_arcsec", 1 / ARCSEC),
    "range": ("range_noise_km", 1.0),
    "range_rate": ("range_rate_noise_km_s", 1.0),
    "angle_rate": ("angle_rate_noise_arcsec_s", 1 / ARCSEC),
}
_BIASES = {
    "site_bias": ("bias_arcsec", 1 / ARCSEC),
    "range_bias": ("range_bias_km", 1.0),
    "transmitter_offset": ("transmitter_offset_km_s", 1.0),
    "clock_offset": ("clock_offset_s", -1.0),  # a tag that is ahead is one that is late
}


def noise_rad(solution: ArcSolution) -> Array:
    """Of each sighting's angles, without what its time adds. NaN where it has none."""
    obs = solution.problem.arc.obs
    factor = [
        solution.components.get(noise_name(0, site), np.nan) for site in obs.site_index[0].tolist()
    ]
    return np.where(obs.has("angles")[0], obs.sigma_rad[0] * factor, np.nan)


def _sites(solution: ArcSolution) -> list[dict[str, Any]]:
    obs, rows = solution.problem.arc.obs, solution.problem.arc.rows
    white, sites = solution.problem.errors.white_sigmas(solution.components), np.unique(rows.site)
    white = np.where(rows.channel < ANGLE_CHANNELS, noise_rad(solution)[rows.sighting], white)
    found: list[dict[str, Any]] = [{"site": obs.site_names[site]} for site in sites]
    for site, entry in zip(sites, found, strict=True):
        for kind in np.unique(rows.kind[rows.site == site]):
            name, unit = _NOISES[MEASUREMENT_KINDS[kind]]
            entry[name] = unit * np.median(white[(rows.site == site) & (rows.kind == kind)])
    for block in _BIASES.keys() & solution.problem.blocks.keys():
        name, unit = _BIASES[block]
        for entry, values in zip(
            found, solution.constant(block)[0].reshape(len(sites), -1), strict=True
        ):
            entry[name] = unit * values.squeeze() + 0.0
    return [
        dict(sorted(entry.items(), key=lambda item: (item[0] != "site", item[0])))
        for entry in found
    ]


def error_summary(solution: ArcSolution) -> dict[str, Any]:
    """A scale of 0 was not needed."""
    problem, components = solution.problem, solution.components
    obs, priors = problem.arc.obs, problem.errors.priors
    catalogue = (obs.astrometry == "catalogue") != bool(components.get("astrometry"))
    summary: dict[str, Any] = {
        "astrometry": "catalogue" if catalogue else "apparent",
        "refracted": obs.refracted != bool(components.get("refraction")),
        "sites": _sites(solution),
    }
    for scale, (name, unit) in _SCALES.items():
        if scale in priors and components.get(priors[scale].goes_with or scale) is not None:
            needed = components[priors[scale].goes_with or scale] > 0
            summary[name] = unit * components[scale] * needed
    if "troposphere" in priors:
        summary["troposphere"] = bool(components["troposphere"])
    if components.get("target_offset"):
        delay, *place = 1000 * solution.constant("target_offset")[0]
        summary |= {"satellite_range_bias_m": delay, "reflector_rtn_m": place}
    if "tide" in problem.blocks:
        summary["solid_tide_share"] = solution.constant("tide")[0][0]
    return summary


def fitted_dynamics(fit: ArcFit) -> dict[str, Any]:
    """The settings of a fit's dynamics, with its own coefficients."""
    settings = fit.path.dynamics.settings()
    for name, (k, _) in COEFFICIENT_SIGMAS.items():
        if f"{name}_m2_kg" in settings:
            settings[f"{name}_m2_kg"] = float(fit.path.coast[k])
    return settings


def measured_coefficients(fit: ArcFit) -> dict[str, float]:
    found = {}
    for name, (k, _) in COEFFICIENT_SIGMAS.items():
        spread = fit.explanation.components.get(f"{name}_spread")
        if spread and fit.solution.constant(name)[1][0] < MEASURED_SHARE * spread:
            found[f"{name}_m2_kg"] = float(fit.path.coast[k])
    return found


def _unended_thrust(fit: ArcFit) -> dict[str, float]:
    for event in fit.explanation.of_kind(Sustained):
        burn = event.maneuver
        if burn.end_s + burn.every_s >= fit.arc.t_s[-1] - 1.0:
            r, t, n = 1000 * np.abs(burn.dv_km_s) / (burn.every_s or burn.duration_s)
            parts = (r, t, 0.0, n) if burn.every_s else (r, t, n, 0.0)
            return dict(zip(THRUST, map(float, (1000 * event.mean_km_s2, *parts)), strict=True))
    return {}


def force_errors_of(fit: ArcFit, sighting: int) -> dict[str, float]:
    """What a fit has found that its forces lack, for its state at a sighting.

    A Sun-fixed force is not flown on, so all of it counts as an error.
    """
    solution, found = fit.untimed_solution, {}
    for component, (name, unit) in _SCALES.items():
        needs = (
            fit.model.errors.priors[component].goes_with
            if component in solution.components
            else None
        )
        if name in RANDOM_FORCES and solution.components.get(needs or component):
            found[name] = float(unit * solution.components[component])
    if gravity := fit.model.errors.missed_gravity:
        found[GRAVITY] = 1000 * gravity
    for name in (name for name in COEFFICIENT_SIGMAS if name in solution.problem.blocks):
        found[f"{name}_m2_kg"] = float(solution.constant(name)[1][0])
        found |= zip(LINKS[name], solution.state_by(name)[sighting].tolist(), strict=True)
    return found | (_unended_thrust(fit) if sighting == fit.arc.obs.count - 1 else {})
