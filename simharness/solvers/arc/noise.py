"""The outliers of a file, and its angle noise where it does not state that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.astro.constants import ARCSEC
from simharness.errors import warn
from simharness.estimation.outliers import FEWEST_KEPT
from simharness.measurements.model import LEAST_SIGMA_RAD
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC
from simharness.solvers.arc.linking import Linker, Run
from simharness.solvers.iod.auto import auto
from simharness.solvers.maneuver.detection import chi2_limit

#: Below this the residuals are the rounding of the file and of the constants, not noise.
LEAST_SIGMA_ARCSEC = 1e-3
#: The same for an undated file, which has no Earth orientation or time tags to round.
LEAST_UNDATED_ARCSEC = LEAST_SIGMA_RAD / ARCSEC
#: The fewest degrees of freedom that give a usable sigma: it is then good to about a quarter.
FEWEST_DOF = 8


def _pooled(runs: list[Run], least: float) -> tuple[float, float, int]:
    """The variance of the fits that agree with the lower ones, its dof, and how many they are.

    A fit that holds a burn is far worse than the others.
    """
    pairs = [(run.chi2, run.arcs.measurement_count[0] - 6) for run in runs if run.chi2 < np.inf]
    chi2, dof = np.array([pair for pair in pairs if pair[1] > 0]).reshape(-1, 2).T
    if not len(dof):
        return np.nan, 0.0, 0
    typical = max(
        np.quantile(chi2 / [chi2_limit(k, 0.75) for k in dof], 0.25, method="nearest"), least
    )
    keep = chi2 <= 4 * typical * np.array([chi2_limit(k) for k in dof])
    return max(chi2[keep].sum() / dof[keep].sum(), least), dof[keep].sum(), int(keep.sum())


def _estimated_variance(linker: Linker) -> float:
    """From single tracks where they have sightings to spare, and else from pairs of tracks."""
    floor = LEAST_SIGMA_ARCSEC if linker.obs.epoch else LEAST_UNDATED_ARCSEC
    least = (floor / ASSUMED_SIGMA_ARCSEC) ** 2
    alone = [linker.alone(k) for k in range(linker.count)]
    variance, dof, _ = _pooled(alone, least)
    if dof >= FEWEST_DOF:
        return variance
    variance, _, agreeing = _pooled(
        [linker.extended(run, run.last + 1) for run in alone[:-1]], least
    )
    if agreeing >= 2 or variance < 1:  # one poor pair cannot tell noise from a burn
        return variance
    warn(
        f"the sightings are too few to show their noise, so {ASSUMED_SIGMA_ARCSEC:g} arcsec is "
        "assumed; set it with --sigma-arcsec"
    )
    return 1.0


def _without_outliers(linker: Linker) -> Linker:
    obs = linker.obs
    rejected = np.zeros(obs.count, dtype=bool)
    for track in np.flatnonzero(np.bincount(obs.track) > FEWEST_KEPT):
        found = auto(obs.tracks(int(track)), linker.model.dynamics).rejected[0]
        # Bad sightings in a row at one end of a track are more likely a burn.
        if not (found[:2].all() or found[-2:].all()):
            rejected[obs.track == track] = found
    if not rejected.any():
        return linker
    warn(
        f"{rejected.sum()} of {obs.count} sightings are outliers in their tracks, and are left out"
    )
    return replace(linker, obs=obs.sightings(~rejected))


def prepared(linker: Linker) -> Linker:
    """Without outliers, and with the sigma that the residuals show if none was given."""
    linker = _without_outliers(linker)
    sigma = np.maximum(linker.obs.sigma_rad, LEAST_SIGMA_ARCSEC * ARCSEC)
    if not linker.obs.sigma_known:
        sigma = sigma * _estimated_variance(linker) ** 0.5
    return replace(linker, obs=replace(linker.obs, sigma_rad=sigma))
