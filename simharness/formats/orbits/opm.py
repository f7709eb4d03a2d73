"""CCSDS Orbit Parameter Messages."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, lengths, rtn_axes, tnw_axes
from simharness.astro.constants import MU
from simharness.astro.earth.frames import frame_named, to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.start import PlannedBurn, Start
from simharness.errors import InputError, note
from simharness.estimator.growth import FORCE_ERRORS
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry, Keywords
from simharness.formats.saving import write_lines

_COEFFICIENTS = {"SOLAR_RAD": "radiation_m2_kg", "DRAG": "drag_m2_kg"}
#: Each local frame's axes as rows, in RTN or TNW. A name may end in _INERTIAL or _ROTATING.
_LOCAL = {
    **dict.fromkeys(("RTN", "RSW", "QSW", "RIC"), ("RTN", np.eye(3))),
    "LVLH": ("RTN", np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0]])),
    "TNW": ("TNW", np.eye(3)),
    "NTW": ("TNW", np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])),
    "VNC": ("TNW", np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])),
}
_USED = (
    *ccsds.METADATA, "EPOCH", *ccsds.AXES, *ccsds.SPACECRAFT, "COV_REF_FRAME", *ccsds.COVARIANCE,
    "MAN_EPOCH_IGNITION", "MAN_DURATION", "MAN_REF_FRAME", "MAN_DV_1", "MAN_DV_2", "MAN_DV_3",
)  # fmt: skip
#: The elements only repeat the state. A burn's Δv is given, so the mass that it uses is not needed.
_HARMLESS = (
    "SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER",
    "TRUE_ANOMALY", "MEAN_ANOMALY", "GM", "MAN_DELTA_MASS",
)  # fmt: skip

#: Our dynamics go in user-defined keywords: the model under this one, and each setting after it.
_DYNAMICS = "USER_DEFINED_DYNAMICS"


#: So do the errors of a fit's forces. The first keyword alone says that the forces are exact.
_ERRORS = "USER_DEFINED_FORCE_ERRORS"


def _local(frame: Entry) -> tuple[str, Array] | None:
    return _LOCAL.get(frame.value.upper().removesuffix("_INERTIAL").removesuffix("_ROTATING"))


def _to_gcrf(frame: Entry, main: Keywords, at: Epoch, vectors: Array) -> Array:
    """REF_FRAME_EPOCH freezes the message's own frame, wherever that frame is named."""
    if "REF_FRAME_EPOCH" in main and "ITRF" != frame.frame() == main["REF_FRAME"].frame():
        at = Epoch.at(*main["REF_FRAME_EPOCH"].clock(), main["TIME_SYSTEM"].time_scale())
    return to_gcrf(frame.frame(), at, np.zeros(len(vectors)), vectors)


def _covariance_entry(entry: Entry) -> float:
    """In km and s."""
    per_time = ("", "/s", "/s**2")[entry.key.count("DOT")]
    entry = entry._replace(unit=entry.unit.replace("^", "**"))
    if entry.unit.lower() == f"m**2{per_time}":
        return 1e-6 * entry.number()
    return entry.number(f"km**2{per_time}")


def _from_local(frame: Entry, state: Array) -> Array:
    """Each row is the error in GCRF that goes with a unit error in a local frame."""
    kind, rows = _local(frame) or ("", np.eye(3))
    axes = rows @ (rtn_axes if kind == "RTN" else tnw_axes)(state)
    turned = np.kron(np.eye(2), axes)
    if frame.value.upper().endswith("_ROTATING"):  # a place that is fixed in it moves in space
        radius, speed = lengths(state[POSITION]), lengths(state[VELOCITY])
        spin = np.cross(state[POSITION], state[VELOCITY]) / radius**2
        turned[POSITION, VELOCITY] = np.cross(
            spin if kind == "RTN" else spin * MU / (radius * speed**2), axes
        )
    return turned


def _covariance(main: Keywords, state: Array, epoch: Epoch) -> Array | None:
    """In GCRF."""
    if not main.keys() & ccsds.COVARIANCE:
        return None
    given = np.zeros((STATE_SIZE, STATE_SIZE))
    for key, i, j in zip(ccsds.COVARIANCE, *np.tril_indices(STATE_SIZE), strict=True):
        given[i, j] = given[j, i] = _covariance_entry(main[key])
    frame = main.get("COV_REF_FRAME") or main["REF_FRAME"]
    if _local(frame):
        turned = _from_local(frame, state)
    else:
        turned = _to_gcrf(frame, main, epoch, np.eye(STATE_SIZE))
    return turned.T @ given @ turned


def _doubt(main: Keywords, state: Array, epoch: Epoch) -> dict[str, Any]:
    """A covariance that cannot be read spoils only the doubt, not the orbit."""
    keys = {name: f"{_ERRORS}_{name.upper()}" for name in FORCE_ERRORS}
    try:
        errors = {name: main[key].number() for name, key in keys.items() if key in main}
        covariance = _covariance(main, state, epoch)
    except InputError as error:
        note(f"{error}. The covariance is not used")
        return {}
    return {"covariance": covariance, "force_errors": errors if _ERRORS in main else None}


def _burn(block: Keywords, main: Keywords, epoch: Epoch, scale: str) -> PlannedBurn:
    if (duration := block["MAN_DURATION"].number("s")) < 0:
        block["MAN_DURATION"].refuse("is negative; give the length of the burn, or 0")
    t_s = float(epoch.seconds_to(*block["MAN_EPOCH_IGNITION"].clock(), scale)) + duration / 2
    dv = np.array([block[f"MAN_DV_{k}"].number("km/s") for k in (1, 2, 3)])
    frame = block.get("MAN_REF_FRAME") or main["REF_FRAME"]
    if local := _local(frame):
        return PlannedBurn(t_s, dv @ local[1], local[0], duration)
    if not frame_named(frame.value):
        frame.choice(*_LOCAL, "GCRF", "EME2000", "TOD")
    (inertial,) = _to_gcrf(frame, main, epoch.shifted(t_s), dv[None])
    return PlannedBurn(t_s, inertial, "GCRF", duration)


def _dynamics(main: Keywords) -> dict[str, Any]:
    """The coefficients of any OPM, and the whole dynamics of one of ours."""
    coefficients = {name: _coefficient(main, kind) for kind, name in _COEFFICIENTS.items()}
    settings: dict[str, Any] = {name: x for name, x in coefficients.items() if x is not None}
    for key in (key for key in main if key.startswith(_DYNAMICS + "_")):
        try:
            settings[key.removeprefix(_DYNAMICS + "_").lower()] = json.loads(main[key].value)
        except (ValueError, RecursionError):
            settings[key.removeprefix(_DYNAMICS + "_").lower()] = main[key].value.split()
    return settings | ({"model": main[_DYNAMICS].value} if _DYNAMICS in main else {})


def _dynamics_lines(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, value in settings.items():
        if name == "model":
            yield f"{_DYNAMICS} = {value}"
        elif name not in _COEFFICIENTS.values():
            text = " ".join(value) if isinstance(value, list) else json.dumps(value)
            yield f"{_DYNAMICS}_{name.upper()} = {text}"


def _coefficient(main: Keywords, kind: str) -> float | None:
    """Coefficient times area over mass, in m^2/kg."""
    if not {"MASS", f"{kind}_AREA", f"{kind}_COEFF"} <= main.keys() or main["MASS"].number() <= 0:
        return None
    area = main[f"{kind}_AREA"]._replace(unit=main[f"{kind}_AREA"].unit.replace("^", "**"))
    return abs(main[f"{kind}_COEFF"].number() * area.number("m**2")) / main["MASS"].number("kg")


def read_opm(text: str, source: str) -> Start:
    main = Keywords(f"{source}: the OPM")
    burns: list[Keywords] = []
    entries = list(ccsds.entries(text, source))
    ccsds.name_unlisted(entries, {*ccsds.HEADER, *_USED, *_HARMLESS}, "OPM")
    for entry in entries:
        if entry.key == "MAN_EPOCH_IGNITION" or entry.key.startswith("MAN_") and not burns:
            burns.append(Keywords(f"{source}:{entry.line}: the maneuver"))
        block = burns[-1] if entry.key.startswith("MAN_") else main
        foreign = entry.key.startswith("USER_DEFINED") and not entry.key.startswith(
            (_DYNAMICS, _ERRORS)
        )
        free = entry.key == "COMMENT" or foreign
        if not free and block.setdefault(entry.key, entry) is not entry:
            entry.refuse("is given twice; keep one orbit in a file")
    main["CENTER_NAME"].choice("EARTH")
    epoch = Epoch.at(*main["EPOCH"].clock(), scale := main["TIME_SYSTEM"].time_scale())
    (state,) = _to_gcrf(main["REF_FRAME"], main, epoch, np.array([ccsds.state_in(main)]))
    return Start(
        state,
        epoch,
        planned=tuple(_burn(block, main, epoch, scale) for block in burns),
        dynamics=_dynamics(main),
        name=ccsds.spelled(main["OBJECT_NAME"].value) if "OBJECT_NAME" in main else "",
        **_doubt(main, state, epoch),
    )


def write_opm(path: str | Path, start: Start, comments: list[str]) -> None:
    """The mass is unknown: coefficients are written for 1 kg, and burns use none of it."""
    assert start.epoch is not None
    lines = [*ccsds.header("OPM", "2.0"), *ccsds.orbit_metadata(start.name)]
    lines += [f"COMMENT {ccsds.plain(comment)}" for comment in comments]
    lines.append(f"EPOCH = {ccsds.stamp(start.epoch)}")
    for key, value in zip(ccsds.AXES, start.state, strict=True):
        lines.append(
            f"{key} = {value:.12f} [km/s]" if "DOT" in key else f"{key} = {value:.9f} [km]"
        )
    coefficients = {kind: start.dynamics.get(name) for kind, name in _COEFFICIENTS.items()}
    if start.planned or any(value is not None for value in coefficients.values()):
        lines += ["COMMENT The mass is not known, so areas are for 1 kg", "MASS = 1.0 [kg]"]
    for kind, area in coefficients.items():
        if area is not None:
            lines += [f"{kind}_AREA = {max(area, 0):.9f} [m**2]", f"{kind}_COEFF = 1.0"]
    if (covariance := start.covariance) is not None:
        lines.append("COV_REF_FRAME = GCRF")
        for i, j in zip(*np.tril_indices(6), strict=True):
            lines.append(f"C{ccsds.AXES[i]}_{ccsds.AXES[j]} = {covariance[i, j]:.15e}")
    for burn in start.planned:
        ignition = ccsds.stamp(start.epoch, burn.t_s - burn.duration_s / 2)
        lines += [f"MAN_EPOCH_IGNITION = {ignition}", f"MAN_DURATION = {burn.duration_s:.6f} [s]"]
        # The standard requires a negative change of mass.
        lines += ["MAN_DELTA_MASS = -1.0e-9 [kg]", f"MAN_REF_FRAME = {burn.frame}"]
        lines += [f"MAN_DV_{k} = {part:.12f} [km/s]" for k, part in enumerate(burn.dv_km_s, 1)]
    if start.force_errors is not None:
        lines.append(f"{_ERRORS} = ESTIMATED")
        lines += [f"{_ERRORS}_{name.upper()} = {x:.15e}" for name, x in start.force_errors.items()]
    write_lines(path, [*lines, *_dynamics_lines(start.dynamics)])
