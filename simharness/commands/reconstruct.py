"""``fit``, ``reconstruct`` and ``link``."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from simharness.api.objects import Objects
from simharness.api.reconstruction import OUTPUTS, Burn, Reconstruction, following
from simharness.api.state import numbers_of
from simharness.astro.constants import DAY
from simharness.commands.common import (
    ELEMENT_HEADER,
    STATE_HEADER,
    check_outputs,
    element_cells,
    print_json,
    state_cells,
    when,
    wrote,
)
from simharness.errors import InputError, NoResultError, silenced
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.saving import output_kind
from simharness.protected import refuse_if_protected, release
from simharness.report.terminal import say, show
from simharness.report.text import Table, fixed, number

_BURN_HEADER = (
    "epoch", "± s", "Δv m/s", "R m/s", "T m/s", "N m/s", "lasts s", "repeats", "probability",
    "miss km",
)  # fmt: skip


def prior(mean: str, sigma: str | None) -> dict[str, Any]:
    sigmas = sigma and numbers_of(sigma, "--prior-sigma-m-s", "R,T,N" if "," in sigma else "S")
    return {
        "prior_rtn_m_s": numbers_of(mean, "--prior-rtn-m-s", "R,T,N"),
        "prior_sigma_m_s": sigmas,
    }


def _within(value: float, sigma: float) -> str:
    places = 3 if not 0 < sigma < 5e-4 else 4 if sigma > 5e-5 else 5
    return fixed(value, places) + (f" ± {number(sigma, 2)}" if sigma >= 0 else "")


def _burn_cells(burn: Burn) -> list[str]:
    parts = map(_within, burn.dv_rtn_m_s, burn.sigma_rtn_m_s)
    return [
        when(burn.epoch),
        number(burn.sigma_epoch_s, 2),
        fixed(burn.dv_m_s, 3),
        *parts,
        number(burn.duration_s, 3) if burn.duration_s else "-",
        _repeats(**burn.repeats) if burn.repeats else "-",
        fixed(burn.probability, 3),
        fixed(burn.miss_km, 3),
    ]


def _has_angles(result: Reconstruction) -> bool:
    return bool(np.isfinite(result.sigma_arcsec)) and not result._result.obs.are_fixes


def _errors(result: Reconstruction) -> str:
    """A sentence on the errors that the fit needed beyond white noise."""
    model, words = result.error_model, []
    if not model:
        return ""
    for name in (
        "night_bias_arcsec",
        "correlated_noise_arcsec",
        "acceleration_m_s2",
        "sun_fixed_m_s2",
        "drag_noise",
        "transmitter_wander_km_s",
        "transmitter_drift_km_s2",
    ):
        words += [f"{name} = {number(model[name], 2)}"] if model.get(name) else []
    for name in ("bias_arcsec", "range_bias_km", "clock_offset_s", "transmitter_offset_km_s"):
        largest = max(np.abs(site.get(name, 0)).max() for site in model["sites"])
        words += [f"a site's {name} of up to {number(largest, 2)}"] if largest else []
    said = []
    if _has_angles(result):
        held = model["astrometry"] + ", with refraction" * model["refracted"]
        said.append(f"The angles are taken as {held}.")
    said += ["The ranges hold the troposphere's delay."] * model.get("troposphere", False)
    return " ".join(said + [f"The sigmas allow for {', '.join(words)}."] * bool(words))


def _blind_spots(result: Reconstruction) -> str:
    sizes = [x for gap in result.gaps if (x := gap["smallest_detectable_m_s"]) is not None]
    if not sizes:
        return ""
    return (
        f" An along-track burn would have shown from {number(float(np.median(sizes)), 2)} m/s in a "
        f"typical gap, and from {number(max(sizes), 2)} m/s in the worst."
    )


def _totals(result: Reconstruction) -> str:
    along, plane = (
        _within(result.totals[f"{name}_m_s"], result.totals[f"sigma_{name}_m_s"])
        for name in ("along_track", "plane_change")
    )
    words = f" The net Δv is {along} m/s along track, and {plane} m/s of plane change."
    return words if np.isfinite(result.totals["along_track_m_s"]) else ""


def _show_orbits(result: Reconstruction) -> None:
    rows, notes = [], []
    for k, orbit in enumerate(result.orbits, 1):
        names = (
            ", ".join(orbit.tracks)
            if len(orbit.tracks) < 4
            else f"{orbit.tracks[0]} to {orbit.tracks[-1]}"
        )
        rows.append(
            [
                str(k),
                names,
                str(orbit.status),
                when(orbit.epoch),
                *element_cells(orbit.to_dict()),
                number(orbit.rms_arcsec),
                number(orbit.position_sigma_km),
            ]
        )
        notes += [f"{name} = {number(x)}." for name, x in orbit.coefficients.items()]
    title = f"Orbits, with {result.dynamics} dynamics"
    if _has_angles(result):
        title += f" and {number(result.sigma_arcsec)} arcsec of noise"
    show(
        Table(
            title,
            ["orbit", "tracks", "status", "epoch", *ELEMENT_HEADER, "rms arcsec", "± km"],
            rows,
            " ".join([*dict.fromkeys(notes), _errors(result)]),
        )
    )


def _show_burns(result: Reconstruction) -> None:
    if not result.burns:
        if np.isnan(result.burn_probability):
            return say("Whether there was a burn is not known.")
        chance = f"The probability that there was one is {fixed(result.burn_probability, 3)}."
        return say(f"No burn was found. {chance}{_blind_spots(result)}")
    rows = []
    for k, burn in enumerate(result.burns, 1):
        rows.append([str(k), str(burn.status), *_burn_cells(burn)])
        rows += [["", "or", *_burn_cells(other)] for other in burn.alternatives]
    header = ["burn", "status", *_BURN_HEADER]
    total = f"Total Δv: {fixed(result.total_dv_m_s, 3)} m/s."
    show(
        Table(
            f"Burns by {result.method}",
            header,
            rows,
            total + _totals(result) + _blind_spots(result),
        )
    )


def _show_one(result: Reconstruction, is_fit: bool) -> None:
    _show_orbits(result)
    if not is_fit:
        return _show_burns(result)
    (last,) = result.orbits
    row = [when(last.epoch), *state_cells(last.to_dict())]
    show(Table("The state in GCRF", ["epoch", *STATE_HEADER], [row]))


def _show_objects(result: Objects) -> None:
    rows, burns = [], []
    for found in result.objects:
        cells = [found.name, str(found.status), str(len(found.tracks))]
        if one := found.reconstruction:
            last = one.orbits[-1]
            elements = element_cells(last.to_dict())[:3]
            cells += [
                str(len(one.burns)),
                *elements,
                number(last.rms_arcsec),
                number(last.position_sigma_km),
            ]
            burns += [[found.name, str(x.status), *_burn_cells(x)] for x in one.burns]
        rows.append(cells + ["-"] * (9 - len(cells)))
    lists = {
        "Unlinked tracks": result.unlinked,
        "Not in the catalogue": result.new,
        "Have left their element set": result.left_element_set,
    }
    note = "\n".join(f"{title}: {', '.join(names)}." for title, names in lists.items() if names)
    header = ["object", "status", "tracks", "burns", *ELEMENT_HEADER[:3], "rms arcsec", "± km"]
    show(Table("Objects, each with its last orbit", header, rows, note))
    if burns:
        show(Table("Burns", ["object", "status", *_BURN_HEADER], burns))


def _allow_update(known: str, out: str, result: Objects | Reconstruction) -> None:
    """A file of orbits may be replaced by newer orbits of all its satellites, and by no less."""
    if output_kind(out, *OUTPUTS) == "csv" or not os.path.isfile(out) or known == "-":
        return
    if not os.path.samefile(known, out):
        return
    with silenced():
        orbits = Catalogue.read(known)
        if isinstance(result, Objects):
            updated = [name for name, _ in result._with_element_sets()]
        else:  # the only orbit of a file is taken to be this satellite's, whatever its name
            updated = orbits.names if len(orbits.names) == 1 else [*result._result.obs.satellites]
        if orbits.is_replaced_by(updated):
            release(known)


def run(
    call: Callable[..., Any], file: str, out: str | None, residuals: str | None, plot: str | None,
    as_json: bool, three_d: bool = False, **settings: Any,
) -> None:  # fmt: skip
    """``call`` is the Python call of the command's name."""
    check_outputs(file, out, OUTPUTS, plot)
    check_outputs(file, residuals, ("csv",))
    if out and residuals and os.path.abspath(out) == os.path.abspath(residuals):
        raise InputError(f"--out and --residuals both name {out}; give each a file of its own")
    settings["estimate"] = [
        name.strip() for name in settings["estimate"].split(",") if name != "none"
    ]
    result = call(file, **settings)
    if out and (known := settings.get("orbit") or settings.get("catalogue")):
        _allow_update(known, out, result)
    for output in filter(None, (out, residuals, plot)):
        refuse_if_protected(output)
    is_several = isinstance(result, Objects)
    as_elements = (
        not is_several and bool(out) and output_kind(out or "", *OUTPUTS) in ("tle", "omm")
    )
    if as_json:
        print_json(result.to_dict() | ({"element_set": result.element_set} if as_elements else {}))
    elif is_several:
        _show_objects(result)
    else:
        _show_one(result, call.__name__ == "fit")
    if as_elements and not as_json:
        say(f"{following(result.element_set)}.")
    for path, write in ((out, result.write), (residuals, result.write_residuals)):
        if path:
            write(path)
            wrote([path])
    if plot and is_several:
        result.plot(plot)
        wrote([plot])
    elif plot:
        wrote(result.plot(plot, three_d=three_d))
    if (
        not any(x.reconstruction for x in result.objects)
        if is_several
        else not result._result.solved
    ):
        raise NoResultError(f"{file}: no orbit was found")


def _repeats(count: int, every_s: float, flip_normal: bool) -> str:
    return f"{count}, every {every_s:,.0f} s" if count > 1 else f"every {every_s / DAY:.1f} days"
