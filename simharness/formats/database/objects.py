"""What a catalogue has found: its objects and their burns, and what the next update starts from."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from simharness.astro.constants import DAY
from simharness.formats.database.connection import Database

#: The tracker's state is kept for the last so many nights, and for one earlier night in so many.
RECENT_NIGHTS, EVERY_NIGHTS = 4, 10

Json = dict[str, Any]


def stored_objects(database: Database, name: str | None = None) -> dict[str, Json]:
    """Those that have been seen, as ``link`` gives them."""
    query = (
        "SELECT name, result, is_fading FROM objects WHERE name = coalesce(?, name) ORDER BY name"
    )
    rows = database.execute(query, [name])
    return {x["name"]: json.loads(x["result"]) | {"fading": bool(x["is_fading"])} for x in rows}


def store_object(database: Database, found: Json, fits: Sequence[tuple[str, Json]]) -> None:
    """``fits`` are the digest and the result of each part of its story."""
    name, last = found["name"], found.get("last_orbit") or {}
    state = [*(last.get("r_km") or [None] * 3), *(last.get("v_km_s") or [None] * 3)]
    database.execute("DELETE FROM objects WHERE name = ?", [name])
    database.execute(
        f"INSERT INTO objects VALUES (?, NULL, ?, ?, ?, 0{', ?' * 9})",
        [
            name, found["status"], len(found["tracks"]), found["last_seen"], last.get("epoch"),
            *state, json.dumps(last.get("covariance")), json.dumps(found),
        ],
    )  # fmt: skip
    database.executemany(
        f"INSERT INTO burns VALUES (?{', ?' * 14})",
        (
            [
                name, x["status"], x["epoch"], *x["epoch_window"], x["dv_m_s"], *x["dv_rtn_m_s"],
                *x["sigma_rtn_m_s"], x["probability"], x["duration_s"],
                (x["repeats"] or {}).get("count", 1),
            ]
            for x in found["burns"]
        ),
    )  # fmt: skip
    rows = ((name, k, digest, json.dumps(result)) for k, (digest, result) in enumerate(fits))
    database.executemany("INSERT INTO fits VALUES (?, ?, ?, ?)", rows)


def burns_by_object(database: Database) -> dict[str, list[Json]]:
    """When each was, and its status."""
    found: dict[str, list[Json]] = {}
    for row in database.execute("SELECT * FROM burns"):
        timing = {"epoch_window": [row["earliest"], row["latest"]], "repeats": row["count"] > 1}
        found.setdefault(row["object"], []).append(dict(row) | timing)
    return found


def fit_digests(database: Database) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, digest in database.execute("SELECT object, digest FROM fits ORDER BY object, part"):
        found.setdefault(name, []).append(digest)
    return found


def stored_fits(database: Database, name: str) -> list[Json]:
    rows = database.execute("SELECT result FROM fits WHERE object = ? ORDER BY part", [name])
    return [json.loads(row[0]) for row in rows]


def tracker_keys(database: Database) -> dict[str, str]:
    """By the name of the object."""
    return dict(map(tuple, database.execute("SELECT name, tracker_key FROM objects")))


def store_custody(
    database: Database,
    keys: Mapping[str, str],
    owners: Mapping[str, str | None],
    fading: Collection[str],
) -> None:
    """Each object's key and whether it is fading, and the tracks' objects that have changed."""
    gone = tracker_keys(database).keys() - keys.keys()
    database.executemany("DELETE FROM objects WHERE name = ?", ([name] for name in gone))
    database.executemany(
        "UPDATE objects SET tracker_key = ?, is_fading = ? WHERE name = ?",
        ((key, name in fading, name) for name, key in keys.items()),
    )
    rows = ((owner, track) for track, owner in owners.items())
    database.executemany("UPDATE tracks SET object = ? WHERE name = ?", rows)


def state_before(database: Database, t_s: float) -> Json | None:
    """The tracker's last state that knows nothing from this time on. Later ones are forgotten."""
    database.execute("DELETE FROM tracker_states WHERE until_s > ?", [t_s])
    row = database.execute("SELECT state FROM tracker_states ORDER BY until_s DESC").fetchone()
    return json.loads(row[0]) if row else None


def store_state(database: Database, state: Json) -> None:
    database.execute(
        "INSERT INTO tracker_states VALUES (?, ?)", [state["until_s"], json.dumps(state)]
    )
    times = [row[0] for row in database.execute("SELECT until_s FROM tracker_states ORDER BY 1")]
    first_of_each = {t_s // (EVERY_NIGHTS * DAY): t_s for t_s in reversed(times)}
    old = set(times[:-RECENT_NIGHTS]) - set(first_of_each.values())
    database.executemany("DELETE FROM tracker_states WHERE until_s = ?", ([t_s] for t_s in old))
