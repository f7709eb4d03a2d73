"""An object's story, as fits of overlapping parts of its tracks.

Only the last part changes from night to night, so an update's cost does not grow with the
catalogue's age. The parts are cut by the count of tracks alone, so the order in which those came
does not matter. A burn is taken from the part in whose own span it lies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from simharness.astro.earth.time import Epoch
from simharness.estimator.satellite.long_arcs import CONTEXT_TRACKS, OWN_TRACKS
from simharness.status import Status

Json = dict[str, Any]


class Part(NamedTuple):
    tracks: Sequence[str]
    #: The ISO times between which its burns and residuals count.
    since: str
    until: str


def parts_of(tracks: Sequence[str], starts: Sequence[str]) -> list[Part]:
    """From the names and the times of an object's tracks, in time order."""
    edges = list(range(OWN_TRACKS, len(tracks) - CONTEXT_TRACKS, OWN_TRACKS))
    times = ["", *(starts[k] for k in edges), "~"]
    return [
        Part(tracks[max(first - CONTEXT_TRACKS, 0) : last + CONTEXT_TRACKS], *times[k : k + 2])
        for k, (first, last) in enumerate(zip([0, *edges], [*edges, len(tracks)], strict=True))
    ]


def _own_share(burn: Json, part: Part) -> Json | None:
    """Thrust that goes on is cut to the part's own span."""
    if burn["epoch"] is None:
        return burn
    epoch, repeats = Epoch.parse(burn["epoch"]), burn["repeats"]
    early, late = (
        Epoch.parse(x).since(epoch) if x[:1].isdigit() else beyond
        for x, beyond in ((part.since, -math.inf), (part.until, math.inf))
    )
    if repeats:
        kept = [k for k in range(repeats["count"]) if early <= k * repeats["every_s"] < late]
        if not kept:
            return None
        (r, t, n), shift_s = burn["dv_rtn_m_s"], kept[0] * repeats["every_s"]
        return burn | {
            "epoch": epoch.iso(shift_s),
            "epoch_window": [x and Epoch.parse(x).iso(shift_s) for x in burn["epoch_window"]],
            "dv_rtn_m_s": [r, t, -n if repeats["flip_normal"] and kept[0] % 2 else n],
            "repeats": repeats | {"count": len(kept)},
        }
    half_s = burn["duration_s"] / 2
    start, end = max(-half_s, early), min(half_s, late)
    if end - start == burn["duration_s"] and early <= 0 < late:
        return burn
    if end <= start:
        return None
    share = (end - start) / burn["duration_s"]
    scaled = {
        x: [y and share * y for y in burn[x]]
        for x in ("dv_rtn_m_s", "sigma_rtn_m_s", "dv_interval_m_s")
    }
    timing = {"epoch": epoch.iso((start + end) / 2), "duration_s": end - start}
    return burn | scaled | timing | {"dv_m_s": share * burn["dv_m_s"]}


def _count(burn: Json) -> int:
    return (burn["repeats"] or {}).get("count", 1)


def _totals(burns: Sequence[Json]) -> Json:
    """Over several parts, the changes of plane are added by their sizes."""
    totals = {}
    for name, axis in (("along_track", 1), ("plane_change", 2)):
        parts = [_count(x) * (x["dv_rtn_m_s"][axis] or 0.0) for x in burns]
        totals[f"{name}_m_s"] = sum(parts if axis == 1 else map(abs, parts))
        sigmas = (_count(x) * (x["sigma_rtn_m_s"][axis] or 0.0) for x in burns)
        totals[f"sigma_{name}_m_s"] = math.hypot(*sigmas)
    return totals


def _each(fits: Sequence[Json], parts: Sequence[Part], key: str, time: str) -> Iterator[Json]:
    for fit, part in zip(fits, parts, strict=True):
        yield from (x for x in fit.get(key, ()) if part.since <= x[time] < part.until)


def story_of(fits: Sequence[Json], parts: Sequence[Part]) -> Json:
    """As ``link`` gives an object. Its status and its last orbit are those of the last part."""
    last = {key: value for key, value in fits[-1].items() if key != "restart"}
    seen = [x["epoch"] for x in last.get("residuals", ())]
    last = {"totals": None, "last_orbit": None} | last | {"last_seen": max(seen, default=None)}
    if len(fits) == 1:
        return last
    own = ((burn, part) for fit, part in zip(fits, parts, strict=True) for burn in fit["burns"])
    burns = [share for burn, part in own if (share := _own_share(burn, part))]
    has_all = all(Status[fit["status"].upper()] <= Status.IMPLAUSIBLE for fit in fits)
    return last | {
        "tracks": list(dict.fromkeys(x for fit in fits for x in fit["tracks"])),
        "burns": burns,
        "total_dv_m_s": sum(_count(x) * (x["dv_m_s"] or 0.0) for x in burns) if has_all else None,
        "totals": (_totals(burns) if burns else last["totals"]) if has_all else None,
        "residuals": list(_each(fits, parts, "residuals", "epoch")),
        "gaps": list(_each(fits, parts, "gaps", "start")),
    }
