"""CCSDS Orbit Parameter Messages."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import STATE_SIZE, Array, rtn_axes, tnw_axes
from simharness.astro.earth.frames import frame_named, to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.start import PlannedBurn, Start
from simharness.errors import InputError, note
from simharness.estimation.growth import FORCE_ERRORS
from simharness.formats import ccsds
from simharness.formats.ccsds import Keywords
from simharness.formats.saving import write_lines

_COEFFICIENTS = {"SOLAR_RAD": "radiation_m2_kg", "DRAG": "drag_m2_kg"}
#: The registry's names add whether a frame turns, which does not change its axes at one time.
_LOCAL = {
    name + turning: "TNW" if name == "TNW" else "RTN"
    for turning in ("", "_INERTIAL", "_ROTATING")
    for name in ("RTN", "RSW", "QSW", "RIC", "TNW")
}


#: Our dynamics go in user-defined keywords: the model under this one, and each setting after it.
_DYNAMICS = "USER_DEFINED_DYNAMICS"


#: So do the errors of a fit's forces. The first keyword alone says that the forces are exact.
_ERRORS = "USER_DEFINED_FORCE_ERRORS"


def _covariance(main: Keywords, state: Array, epoch: Epoch) -> Array | None:
    """In GCRF."""
    if "CX_X" not in main:
        return None
    given = np.zeros((STATE_SIZE, STATE_SIZE))
    for i, j in zip(*np.tril_indices(STATE_SIZE), strict=True):
        given[i, j] = given[j, i] = main[f"C{ccsds.AXES[i]}_{ccsds.AXES[j]}"].number()
    frame = main.get("COV_REF_FRAME") or main["REF_FRAME"]
    if local := _LOCAL.get(frame.value.upper()):
        turned = np.kron(np.eye(2), (rtn_axes if local == "RTN" else tnw_axes)(state))
    else:
        turned = to_gcrf(frame.frame(), epoch, np.zeros(STATE_SIZE), np.eye(STATE_SIZE))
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
    if frame.value.upper() in _LOCAL:
        return PlannedBurn(t_s, dv, _LOCAL[frame.value.upper()], duration)
    if not frame_named(frame.value):
        frame.choice("RTN", "RSW", "QSW", "RIC", "TNW", "GCRF", "EME2000")
    inertial = to_gcrf(frame.frame(), epoch, np.array([t_s]), dv[None])[0]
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
    return (
        abs(main[f"{kind}_COEFF"].number() * main[f"{kind}_AREA"].number()) / main["MASS"].number()
    )


def read_opm(text: str, source: str) -> Start:
    main = Keywords(f"{source}: the OPM")
    burns: list[Keywords] = []
    for entry in ccsds.entries(text, source):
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
    scale, frame = main["TIME_SYSTEM"].time_scale(), main["REF_FRAME"].frame()
    epoch = Epoch.at(*main["EPOCH"].clock(), scale)
    frozen = frame != "ITRF" and "REF_FRAME_EPOCH" in main
    frame_epoch = Epoch.at(*main["REF_FRAME_EPOCH"].clock(), scale) if frozen else epoch
    (state,) = to_gcrf(frame, frame_epoch, np.zeros(1), np.array([ccsds.state_in(main)]))
    return Start(
        state,
        epoch,
        planned=tuple(_burn(block, main, epoch, scale) for block in burns),
        dynamics=_dynamics(main),
        name=main["OBJECT_NAME"].value if "OBJECT_NAME" in main else "",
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
