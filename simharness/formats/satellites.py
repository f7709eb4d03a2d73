"""The choice of one satellite from a file that may hold several."""

from __future__ import annotations

from collections.abc import Sequence

from simharness.errors import InputError, quoted, suggestion

#: A message lists no more names than this.
MOST_LISTED = 20


def chosen_satellite(names: Sequence[str], wanted: str | None, source: str) -> str:
    if not names:
        raise InputError(f"{source}: it holds no positions; check that it is the right file")
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None:
        raise InputError(
            f"{source}: it holds {len(names)} satellites; give satellite as one of them, "
            f"like {quoted(names[0])}"
        )
    if wanted not in names:
        fix = suggestion(wanted, [quoted(name)[1:-1] for name in names[:MOST_LISTED]])
        raise InputError(f"{source}: no satellite is named {quoted(wanted)}; {fix}")
    return wanted
