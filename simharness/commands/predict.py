"""``predict``."""

import math
from collections.abc import Iterator
from typing import Any

from simharness.api import predict as api
from simharness.api.prediction import Pass, Prediction, Predictions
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
            ", ".join(" to ".join(_clock(t)[11:] for t in own) for own in x.visible_windows)
            or "no",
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


def _listed(one: Prediction, own: Pass) -> Iterator[list[str]]:
    for first, last in own.visible_windows or [(own.rise or "", own.set or "~")]:
        if inside := [x for x in one.pointings if first <= x["epoch"] <= last]:
            at = inside[0] if own.visible else max(inside, key=lambda x: x["el_deg"])
            yield [
                _clock(at["epoch"]),
                one.satellite,
                _clock(last) if own.visible else "not visible",
                fixed(own.max_el_deg, 1),
                *(fixed(at[name], places) for name, (_, places) in _PRINTED.items()),
                number(at["radius_95_arcsec"] or math.nan),
            ]


def _show_list(found: Predictions) -> None:
    """Each visible window with its first pointing, and each other pass with its highest."""
    rows = []
    unlisted: dict[str, list[str]] = {"Do not rise": [], "Up between two steps only": []}
    for one in found.satellites:
        own = [row for x in one.passes for row in _listed(one, x)]
        if not own:
            unlisted["Up between two steps only" if one.passes else "Do not rise"].append(
                one.satellite
            )
        rows += own
    unlisted["Cannot be predicted"] = list(found.left_out)
    left_out = [f"{why}: {', '.join(names)}." for why, names in unlisted.items() if names]
    site = found.satellites[0].site
    if not rows:
        return say("\n".join([f"None of them has a pointing at {site} in these hours.", *left_out]))
    header = [
        "time",
        "satellite",
        "visible until",
        "max el deg",
        *(title for title, _ in _PRINTED.values()),
        "95 % within arcsec",
    ]
    note = "One line for each visible window or unseen pass. --out list.csv writes every pointing."
    show(
        Table(
            f"Observing list for {site}, in UTC", header, sorted(rows), "\n".join([note, *left_out])
        )
    )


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
