"""Rotations into GCRF from the other frames that files use."""

from __future__ import annotations

import re

import erfa
import numpy as np

from simharness.arrays import Array, Out, columns, units
from simharness.astro.constants import DAY, EARTH_RATE
from simharness.astro.earth.tables import POLAR_MOTION, EarthTables, earth_axes, look_up, tables_for
from simharness.astro.earth.time import JD_MINUS_MJD, TT_MINUS_TAI, Epoch
from simharness.astro.vectors import put
from simharness.jit import kernel

_ALIASES = {
    "GCRF": "GCRF",
    "ICRF": "GCRF",
    "GCRS": "GCRF",
    "J2000": "EME2000",
    "EME2000": "EME2000",
    "MEME2000": "EME2000",
    "TRUEOFDATE": "TOD",
    "MEANOFDATE": "MOD",
    "TEMEOFDATE": "TEME",
}
FRAMES = ("GCRF", "ICRF", "EME2000", "J2000", "MOD", "TOD", "TEME", "ITRF")


def frame_named(name: str) -> str | None:
    """Our name for a frame, or None if it is not supported. ITRF realisations differ by cm."""
    name = re.sub(r"[ _-]", "", name.upper().removesuffix("_EARTH"))
    if name.startswith("ITRF"):
        return "ITRF"
    name = re.sub(r"^(GCRF|ICRF)\d$", r"\1", name)  # the realisations share their axes
    return _ALIASES.get(name) or (name if name in FRAMES else None)


@kernel
def _earth(tables: EarthTables, t: Array, axes: Out, pole: Out, polar_motion: Out) -> None:
    for k in range(len(t)):
        itrf, spin_axis = earth_axes(tables, t[k])
        for j in range(3):
            put(axes[k, j], itrf[j])
        put(pole[k], spin_axis)
        put(polar_motion[k], look_up(tables, t[k], POLAR_MOTION))


def _orientation(epoch: Epoch, t_s: Array) -> tuple[Array, Array, Array]:
    axes, pole, polar_motion = (
        np.empty((len(t_s), 3, 3)),
        np.empty((len(t_s), 3)),
        np.empty((len(t_s), 3)),
    )
    _earth(tables_for(epoch, t_s), t_s, axes, pole, polar_motion)
    return axes, pole, polar_motion


def frame_axes(frame: str, epoch: Epoch, t_s: Array) -> Array:
    """(n, 3, 3): each row is one of the frame's axes in GCRF."""
    day, tai = JD_MINUS_MJD + epoch.mjd, (epoch.tai_s + t_s) / DAY
    if frame in ("GCRF", "EME2000"):
        bias = np.eye(3) if frame == "GCRF" else erfa.bp06(2451545.0, 0.0)[0]
        return np.broadcast_to(bias, (len(t_s), 3, 3))
    if frame in ("MOD", "TOD"):
        return (erfa.pmat06 if frame == "MOD" else erfa.pnm06a)(day, tai + TT_MINUS_TAI / DAY)
    axes, _, polar_motion = _orientation(epoch, t_s)
    if frame == "ITRF":
        return axes
    # TEME is tied to the Earth by the 1982 sidereal time, as SGP4's authors use it.
    sidereal = erfa.gmst82(day, tai + polar_motion[:, 2] / DAY)
    without_polar_motion = erfa.trxp(
        erfa.pom00(polar_motion[:, 0], polar_motion[:, 1], 0.0)[:, None], axes.mT
    ).mT
    return erfa.rz(-sidereal, without_polar_motion)


def to_gcrf(frame: str, epoch: Epoch, t_s: Array, vectors: Array) -> Array:
    """(n, 3) vectors or (n, 6) states of a frame, in GCRF."""
    axes = frame_axes(frame, epoch, t_s)
    out = erfa.trxp(axes[:, None], vectors.reshape(len(t_s), -1, 3))
    if frame == "ITRF" and out.shape[1] == 2:
        out[:, 1] += EARTH_RATE * np.cross(_orientation(epoch, t_s)[1], out[:, 0])
    return out.reshape(vectors.shape)


def equinox_to_gcrf(year: float, directions: Array) -> Array:
    """Directions on the mean equator and equinox of a catalogue year.

    Years before 1984 are Besselian and on the FK4 system, which 1950 converts from exactly.
    Earlier ones are first precessed to 1950, good to an arcsecond or so.
    """
    if year >= 1984:
        return erfa.trxp(erfa.pmat06(*erfa.epj2jd(year)), directions)
    to_1950 = erfa.pmat06(*erfa.epb2jd(1950.0)) @ erfa.pmat06(*erfa.epb2jd(year)).T
    fk5 = erfa.s2c(*erfa.fk45z(*erfa.c2s(erfa.rxp(to_1950, directions)), 2000.0))
    return equinox_to_gcrf(2000.0, fk5)


def sun_fixed_axes(epoch: Epoch, t_s: Array) -> Array:
    """(n, 3, 3): to the Sun, along the ecliptic, and to its pole. Good to 0.01 deg."""
    days = epoch.mjd + t_s / DAY
    nodes = np.arange(np.floor(days.min()), days.max() + 2)
    earth = erfa.ufunc.epv00(JD_MINUS_MJD, nodes)[0]
    sun = -units(columns(*(np.interp(days, nodes, part) for part in earth["p"].T)))
    pole = np.broadcast_to(units(np.cross(earth["p"][0], earth["v"][0])), sun.shape)
    return np.stack([sun, np.cross(pole, sun), pole], axis=1)
