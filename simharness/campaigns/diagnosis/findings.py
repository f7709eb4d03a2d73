"""A diagnosis of one solver's error in a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.diagnosis.drivers import Driver, drivers
from simharness.campaigns.diagnosis.regions import Region, regions
from simharness.campaigns.diagnosis.sample import Sample, input_names, sample_of
from simharness.campaigns.diagnosis.words import region_sentences
from simharness.campaigns.results import StoredRun
from simharness.campaigns.variables import ERRORS
from simharness.errors import InputError, quoted, warn

#: An input is named as a driver if the low end of its share is over this.
LEAST_SHARE = 0.02
MOST_NAMED = 3


@dataclass(frozen=True)
class Findings:
    sample: Sample = field(repr=False)
    above: float | None
    drivers: list[Driver]
    scale: str
    regions: list[Region]
    failed: Array = field(repr=False)

    @property
    def failure(self) -> str:
        """What counts as one, in words."""
        error = ERRORS[self.sample.metric]
        units = "" if error.units == "1" else f" {error.units}"
        over = "" if self.above is None else f", or a {error.long_name} over {self.above:g}{units}"
        return f"no answer{over}"

    def _of_drivers(self) -> list[str]:
        what = f"the {ERRORS[self.sample.metric].long_name} of {self.sample.solver}"
        what = f"the logarithm of {what}" if self.scale == "logarithm" else what
        sentences: list[str] = []
        for kind, words in (("setting", "settings"), ("derived", "inputs that follow from them")):
            named = [x for x in self.drivers if x.kind == kind and x.low > LEAST_SHARE]
            parts = [f"{x.input} {100 * x.share:.0f} %" for x in named[:MOST_NAMED]]
            if parts:
                words = words if sentences or kind == "setting" else "orbit and the geometry"
                sentences.append(
                    f"Of the variance of {what}, the {words} explain: {', '.join(parts)}."
                )
        return sentences or [f"No one input is seen to explain the variance of {what}."]

    @property
    def sentences(self) -> list[str]:
        rows = len(self.failed)
        if not self.failed.any():
            return [*self._of_drivers(), f"None of its {rows:,} trials has {self.failure}."]
        return [
            *self._of_drivers(),
            f"A failure is {self.failure}.",
            *region_sentences(self.sample, self.failed, self.regions),
        ]


def findings_of(
    results: StoredRun, metric: str | None, above: float | None, select: Mapping[str, Any]
) -> Findings:
    if above is not None and not 0 <= above < np.inf:
        raise InputError(f"--above is {quoted(above)}; give an error of 0 or more")
    if not input_names(results):
        warn(
            f"{results.path} is from a release that stored no inputs: it lacks each trial's orbit, "
            "geometry and drawn settings, so only its sweep is looked at. Run its campaign.yaml "
            "again, with another --out"
        )
    sample = sample_of(results, metric, select)
    failed = np.isinf(sample.error) if above is None else sample.error > above
    with np.errstate(all="ignore"):
        return Findings(sample, above, *drivers(sample), regions(sample, failed), failed)
