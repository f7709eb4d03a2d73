"""``reconstruct``."""

from __future__ import annotations

from typing import Any

from simharness.api import reconstruct as api
from simharness.api.reconstruction import Burn, Reconstruction
from simharness.api.state import numbers_of
from simharness.commands.common import (
    ELEMENT_HEADER,
    check_outputs,
    element_cells,
    print_json,
    when,
    wrote,
)
from simharness.report.terminal import say, show
from simharness.report.text import Table, fixed, number


def prior(mean: str, sigma: str | None) -> dict[str, Any]:
    sigmas = sigma and numbers_of(sigma, "--prior-sigma-m-s", "R,T,N" if "," in sigma else "S")
    return {
        "prior_rtn_m_s": numbers_of(mean, "--prior-rtn-m-s", "R,T,N"),
        "prior_sigma_m_s": sigmas,
    }


def _within(value: float, sigma: float) -> str:
    return fixed(value, 3) + (f" ± {number(sigma, 2)}" if sigma >= 0 else "")


def _burn_cells(burn: Burn) -> list[str]:
    parts = map(_within, burn.dv_rtn_m_s, burn.sigma_rtn_m_s)
    return [
        when(burn.epoch),
        number(burn.sigma_epoch_s, 2),
        fixed(burn.dv_m_s, 3),
        *parts,
        fixed(burn.miss_km, 3),
    ]


def _show(result: Reconstruction) -> None:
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
            ]
        )
        notes += [f"Orbit {k}: {name} = {number(x)}." for name, x in orbit.coefficients.items()]
    title = (
        f"Orbits, with {result.dynamics} dynamics and {number(result.sigma_arcsec)} arcsec of noise"
    )
    show(
        Table(
            title,
            ["orbit", "tracks", "status", "epoch", *ELEMENT_HEADER, "rms arcsec"],
            rows,
            " ".join(notes),
        )
    )
    if not result.burns:
        return say("No burn was found.")
    rows = []
    for k, burn in enumerate(result.burns, 1):
        rows.append([str(k), str(burn.status), *_burn_cells(burn)])
        rows += [["", "or", *_burn_cells(other)] for other in burn.alternatives]
    header = ["burn", "status", "epoch", "± s", "Δv m/s", "R m/s", "T m/s", "N m/s", "miss km"]
    show(
        Table(
            f"Burns by {result.method}",
            header,
            rows,
            f"Total Δv: {fixed(result.total_dv_m_s, 3)} m/s",
        )
    )


def reconstruct(
    file: str, method: str, out: str | None, plot: str | None, as_json: bool, **settings: Any
) -> None:
    check_outputs(file, out, ("csv", "opm"), plot)
    names = [name.strip() for name in settings.pop("estimate").split(",") if name != "none"]
    result = api.reconstruct(file, method, estimate=names, **settings)
    print_json(result.to_dict()) if as_json else _show(result)
    if out:
        result.write(out)
        wrote([out])
    if plot:
        wrote(result.plot(plot))
