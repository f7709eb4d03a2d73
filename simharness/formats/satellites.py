"""The choice of one satellite from a file that may hold several."""

from __future__ import annotations

from collections.abc import Sequence

from simharness.astro.propagation.tle import catalogue_number, designator_of
from simharness.errors import InputError, quoted, suggestion

#: A message lists no more names than this.
MOST_LISTED = 20


def satellite_key(name: str) -> object:
    number = catalogue_number(name)
    return (designator_of(name) or " ".join(name.split())).casefold() if number is None else number


def label_of(name: str) -> str:
    """A catalogue number without its leading zeros, and any other name as it is."""
    return str(catalogue_number(name) or name)


def same_satellite(one: str, other: str) -> bool:
    """Whether two names agree but for case, spaces, leading zeros or a designator's form."""
    return satellite_key(one) == satellite_key(other)


def chosen_satellite(names: Sequence[str], wanted: str | None, source: str) -> str:
    if not names:
        raise InputError(f"{source}: it holds no positions; check that it is the right file")
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None:
        raise InputError(
            f"{source}: it holds {len(names)} satellites; choose one with --satellite "
            "(orbit.satellite in a campaign), "
            f"like {quoted(names[0])}"
        )
    if wanted in names:
        return wanted
    for name in (name for name in names if same_satellite(name, wanted)):
        return name
    near = [name for name in names if wanted.casefold() in name.casefold()] or names
    fix = suggestion(wanted, [quoted(name)[1:-1] for name in near[:MOST_LISTED]])
    raise InputError(f"{source}: no satellite is named {quoted(wanted)}; {fix}")


def name_of_satellite(given: str | int | None) -> str | None:
    """From Python, a catalogue number may be given as a number."""
    return None if given is None else str(given)
