"""``predict``."""

import math
from typing import Any

from simharness.api import predict as api
from simharness.api.prediction import Prediction, Predictions
from simharness.commands.common import check_outputs, pairs, print_json, wrote
from simharness.report.terminal import say, show
from simharness.report.text import Table, fixed, number

#: The columns of the pointings that are printed, with their titles and decimal places.
_PRINTED = {
    "ra_deg": ("RA deg", 5), "dec_deg": ("Dec deg", 5), "az_deg": ("az deg", 4),
    "el_deg": ("el deg", 4), "range_km": ("range km", 1), "rate_arcsec_s": ("arcsec/s", 1),
}  # fmt: skip


def _clock(epoch: str | None) -> str:
    return "-" if epoch is None else epoch[:19].replace("T", " ")


def _field_words(found: Prediction) -> str:
    if not found.field_of_view_arcmin or found.pointings[0]["radius_95_arcsec"] is None:
        return ""
    field = f"a field {found.field_of_view_arcmin:g} arcmin wide"
    if found.leaves_field:
        return f"The satellite may be outside {field} from {_clock(found.leaves_field)} UTC."
    return f"At every one of these pointings, the 95 % region is inside {field}."


def _show(found: Prediction) -> None:
    if not found.passes:
        return say(f"It does not rise at {found.site} in these hours.")
    rows = [
        [
            *map(_clock, (x.rise, x.culmination, x.set)),
            fixed(x.max_el_deg, 1),
            " to ".join(_clock(t)[11:] for t in x.visible_window) if x.visible else "no",
        ]
        for x in found.passes
    ]
    header = ["rise", "culmination", "set", "max el deg", "sunlit under a dark sky"]
    show(Table(f"Passes over {found.site}, in UTC, by {found.dynamics}", header, rows))
    if not found.pointings:
        return say("No step falls within a pass; give a shorter --step.")
    rows = [
        [
            x["epoch"].removesuffix("Z").replace("T", " ")[:23].removesuffix(".000"),
            *(fixed(x[name], places) for name, (_, places) in _PRINTED.items()),
            "yes" if x["sunlit"] else "no",
            number(x["radius_95_arcsec"] or math.nan),
        ]
        for x in found.pointings
    ]
    header = ["time", *(title for title, _ in _PRINTED.values()), "sunlit", "95 % within arcsec"]
    title = f"Pointings: {found.astrometry} RA and Dec in GCRF, and az/el "
    title += "with refraction" if found.refracted else "without refraction"
    show(Table(title, header, rows, _field_words(found)))


def _show_list(found: Predictions) -> None:
    """Each pass, with where to point at its first visible step, or else at its highest."""
    rows = []
    for one in found.satellites:
        for x in one.passes:
            first, last = x.visible_window if x.visible else (x.rise, x.set)
            inside = [p for p in one.pointings if (first or "") <= p["epoch"] <= (last or "~")]
            if not inside:
                continue
            at = inside[0] if x.visible else max(inside, key=lambda p: p["el_deg"])
            cells = (fixed(at[name], places) for name, (_, places) in _PRINTED.items())
            until = _clock(last) if x.visible else "not visible"
            rows.append(
                [
                    _clock(at["epoch"]),
                    one.satellite,
                    until,
                    fixed(x.max_el_deg, 1),
                    *cells,
                    number(at["radius_95_arcsec"] or math.nan),
                ]
            )
    site = found.satellites[0].site
    if not rows:
        return say(f"None of them rises at {site} in these hours.")
    header = [
        "time",
        "satellite",
        "visible until",
        "max el deg",
        *(title for title, _ in _PRINTED.values()),
        "95 % within arcsec",
    ]
    note = "One line for each pass. --out list.csv writes every pointing."
    show(Table(f"Observing list for {site}, in UTC", header, sorted(rows), note))


def predict(
    orbit: str,
    dynamics: str | None,
    options: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    check_outputs(orbit, out, ("csv",), plot)
    found = api.predict(
        orbit, dynamics={"model": dynamics} | pairs(options, "--option"), **settings
    )
    if as_json:
        print_json(found.to_dict())
    elif isinstance(found, Predictions):
        _show_list(found)
    else:
        _show(found)
    for path, write in ((out, found.write), (plot, found.plot)):
        if path:
            write(path)
            wrote([path])
