"""CCSDS Orbit Parameter Messages."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.frames import frame_named, to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.errors import InputError
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry
from simharness.formats.saving import write_lines
from simharness.truth.start import Impulse, Start

_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_LOCAL = {"RTN": "RTN", "RSW": "RTN", "QSW": "RTN", "RIC": "RTN", "TNW": "TNW"}


class _Block(dict[str, Entry]):
    def __init__(self, place: str) -> None:
        self.place = place

    def __missing__(self, key: str) -> Entry:
        raise InputError(f"{self.place} has no {key}; add it")


def _impulse(block: _Block, main: _Block, epoch: Epoch, scale: str) -> Impulse:
    if block["MAN_DURATION"].number("s"):
        block["MAN_DURATION"].refuse(
            "is a finite burn, which is not supported; give 0, with the burn's middle as its time"
        )
    t_s = float(epoch.seconds_to(*block["MAN_EPOCH_IGNITION"].clock(), scale))
    dv = np.array([block[f"MAN_DV_{k}"].number("km/s") for k in (1, 2, 3)])
    frame = block.get("MAN_REF_FRAME") or main["REF_FRAME"]
    if frame.value.upper() in _LOCAL:
        return Impulse(t_s, dv, _LOCAL[frame.value.upper()])
    if not frame_named(frame.value):
        frame.choice(*_LOCAL, "GCRF", "EME2000")
    return Impulse(t_s, to_gcrf(frame.frame(), epoch, np.array([t_s]), dv[None])[0], "GCRF")


def _coefficient(main: _Block, kind: str) -> float | None:
    """Coefficient times area over mass, in m^2/kg."""
    if not {"MASS", f"{kind}_AREA", f"{kind}_COEFF"} <= main.keys() or main["MASS"].number() <= 0:
        return None
    return (
        abs(main[f"{kind}_COEFF"].number() * main[f"{kind}_AREA"].number()) / main["MASS"].number()
    )


def read_opm(text: str, source: str) -> Start:
    main = _Block(f"{source}: the OPM")
    burns: list[_Block] = []
    for entry in ccsds.entries(text, source):
        if entry.key == "MAN_EPOCH_IGNITION" or entry.key.startswith("MAN_") and not burns:
            burns.append(_Block(f"{source}:{entry.line}: the maneuver"))
        block = burns[-1] if entry.key.startswith("MAN_") else main
        free = entry.key == "COMMENT" or entry.key.startswith("USER_DEFINED")
        if not free and block.setdefault(entry.key, entry) is not entry:
            entry.refuse("is given twice; keep one orbit in a file")
    main["CENTER_NAME"].choice("EARTH")
    scale, frame = main["TIME_SYSTEM"].time_scale(), main["REF_FRAME"].frame()
    epoch = Epoch.at(*main["EPOCH"].clock(), scale)
    state = np.array([[main[key].number("km/s" if "DOT" in key else "km") for key in _AXES]])
    frozen = frame != "ITRF" and "REF_FRAME_EPOCH" in main
    frame_epoch = Epoch.at(*main["REF_FRAME_EPOCH"].clock(), scale) if frozen else epoch
    return Start(
        to_gcrf(frame, frame_epoch, np.zeros(1), state)[0],
        epoch,
        impulses=tuple(_impulse(block, main, epoch, scale) for block in burns),
        drag_m2_kg=_coefficient(main, "DRAG"),
        radiation_m2_kg=_coefficient(main, "SOLAR_RAD"),
        name=main["OBJECT_NAME"].value if "OBJECT_NAME" in main else "",
    )


def write_opm(
    path: str | Path, start: Start, covariance: Array | None, comments: list[str]
) -> None:
    """The mass is unknown: coefficients are written for 1 kg, and burns use none of it."""
    assert start.epoch is not None
    lines = [*ccsds.header("OPM", "2.0"), *ccsds.orbit_metadata(start.name)]
    lines += [f"COMMENT {ccsds.plain(comment)}" for comment in comments]
    lines.append(f"EPOCH = {ccsds.stamp(start.epoch)}")
    for key, value in zip(_AXES, start.state, strict=True):
        lines.append(
            f"{key} = {value:.12f} [km/s]" if "DOT" in key else f"{key} = {value:.9f} [km]"
        )
    coefficients = {"SOLAR_RAD": start.radiation_m2_kg, "DRAG": start.drag_m2_kg}
    if start.impulses or any(value is not None for value in coefficients.values()):
        lines += ["COMMENT The mass is not known, so areas are for 1 kg", "MASS = 1.0 [kg]"]
    for kind, area in coefficients.items():
        if area is not None:
            lines += [f"{kind}_AREA = {max(area, 0):.9f} [m**2]", f"{kind}_COEFF = 1.0"]
    if covariance is not None:
        lines.append("COV_REF_FRAME = GCRF")
        for i, j in zip(*np.tril_indices(6), strict=True):
            lines.append(f"C{_AXES[i]}_{_AXES[j]} = {covariance[i, j]:.15e}")
    for impulse in start.impulses:
        lines.append(f"MAN_EPOCH_IGNITION = {ccsds.stamp(start.epoch, impulse.t_s)}")
        # The standard requires a negative change of mass.
        lines += ["MAN_DURATION = 0.0 [s]", "MAN_DELTA_MASS = -1.0e-9 [kg]"]
        lines.append(f"MAN_REF_FRAME = {impulse.frame}")
        lines += [f"MAN_DV_{k} = {part:.12f} [km/s]" for k, part in enumerate(impulse.dv_km_s, 1)]
    write_lines(path, lines)
