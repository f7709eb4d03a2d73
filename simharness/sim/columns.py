"""Simulated trials as the columns of a table, with a row for each trial."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import Horizon, angle_rates, angles
from simharness.sim.sensor import Simulated
from simharness.truth.draws import flat

_RANGES = ("range_km", "sigma_range_km", "range_rate_km_s", "sigma_range_rate_km_s")
_SITE = ("site_lat_deg", "site_lon_deg", "site_alt_m")


def measured_columns(sim: Simulated, shape: tuple[int, ...], kind: str) -> dict[str, Array]:
    """Arrays (rows, n) of what the sites report. ``kind`` is that of their angles."""
    obs, out = sim.observations(shape), dict[str, Array]()
    if kind != "none":
        horizon = Horizon(*(flat(x, shape) for x in sim.horizon)) if kind == "azel" else None
        names = ("az", "el") if horizon else ("ra", "dec")
        found = zip(names, angles(obs.direction, horizon), strict=True)
        out |= {f"{name}_deg": np.degrees(values) for name, values in found}
        out["sigma_arcsec"] = np.round(obs.sigma_rad / ARCSEC, 12)
        if obs.direction_rate_rad_s is not None and obs.sigma_rate_rad_s is not None:
            rates = angle_rates(obs.direction, obs.direction_rate_rad_s, horizon)
            out |= {f"{x}_rate_deg_s": np.degrees(y) for x, y in zip(names, rates, strict=True)}
            out["sigma_rate_arcsec_s"] = np.round(obs.sigma_rate_rad_s / ARCSEC, 12)
    out |= {name: x for name in _RANGES if (x := getattr(obs, name)) is not None}
    sites = flat(sim.scene.sites[:, :, sim.scene.site_numbers], shape)
    return out | dict(zip(_SITE, np.moveaxis(sites, -1, 0), strict=True))
