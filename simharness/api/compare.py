"""``compare``: what changed between two runs."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simharness.api.results import Results, stored
from simharness.api.state import strict
from simharness.arguments import public
from simharness.campaigns.analysis import comparison
from simharness.campaigns.analysis.broken_trials import BrokenTrial
from simharness.campaigns.analysis.comparison import Change
from simharness.display import Displayed, columns_from


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The significant ``changes``, and the ``trials`` that went from right to wrong."""

    paired: bool
    tests: int
    changes: list[Change]
    trials: list[BrokenTrial]

    @property
    def regressions(self) -> int:
        return sum(bool(change.worse) for change in self.changes) + len(self.trials)

    @property
    def passed(self) -> bool:
        return not self.regressions

    def to_dict(self) -> dict[str, Any]:
        listed = {
            name: [x._asdict() for x in getattr(self, name)] for name in ("changes", "trials")
        }
        return strict(vars(self) | listed | {"regressions": self.regressions})

    def _summary(self) -> str:
        return f"changes: {len(self.changes):,}, trials that went wrong: {len(self.trials):,}"

    def _columns(self) -> dict[str, Any]:
        return columns_from(Change._fields, self.changes)


@public
def compare(before: Results | str | Path, after: Results | str | Path) -> Comparison:
    """Test two runs for changes. With the same seed, each trial is also compared on its own."""
    return Comparison(*comparison.compare(stored(before), stored(after)))
