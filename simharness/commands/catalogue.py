"""``update`` and ``catalogue``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from simharness.commands.common import check_outputs, print_json, wrote
from simharness.errors import InputError, quoted
from simharness.report.orbits.catalogue_tables import burn_table, object_table
from simharness.report.terminal import say, show
from simharness.report.text import counted

#: A line of the news lists no more names than this.
MOST_LISTED = 20


def _say_names(title: str, names: Sequence[str]) -> None:
    more = f", and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    if names:
        say(f"{title}: {', '.join(names[:MOST_LISTED])}{more}.")


def update(path: str, files: list[str], pins: list[str], as_json: bool, **settings: Any) -> None:
    from simharness.api import update as api

    for text in (x for x in pins if "=" not in x):
        raise InputError(f"--pin is {quoted(text)}; write it as TRACK=OBJECT")
    pin = {track.strip(): name.strip() for track, _, name in (x.rpartition("=") for x in pins)}
    news = api.update(path, *files, pin=pin, **settings)
    if as_json:
        return print_json(news.to_dict())
    say(f"{counted(news.tracks, 'track')} added, of which {news.named:,} named.")
    if news.burns:
        show(burn_table("New burns", news.burns))
    _say_names("New objects", news.new)
    _say_names("Fading", news.fading)
    _say_names("Unlinked tracks", news.unlinked)


def catalogue(path: str, out: str | None, as_json: bool, **asked: Any) -> None:
    from simharness.api import catalogue as api

    check_outputs(path, out, api.OUTPUTS)
    found = api.catalogue(path, **asked)
    if as_json:
        print_json(found.to_dict())
    elif not out:
        show(object_table(found.objects))
        if not asked["satellite"]:
            return _say_names("Unlinked tracks", found.unlinked)
        (one,) = found.objects
        if one["burns"]:
            show(burn_table("Its burns", [{"name": one["name"]} | x for x in one["burns"]]))
        _say_names("Its tracks, the latest first", one["tracks"][::-1])
        say("\n".join(f"Note: {text}." for text in one.get("warnings", ())))
    if out:
        found.write(out)
        wrote([out])
