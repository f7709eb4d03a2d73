"""Regions of failure in plain words."""

from __future__ import annotations

from simharness.arrays import Array
from simharness.campaigns.diagnosis.regions import Region, features, inside
from simharness.campaigns.diagnosis.sample import Input, Sample


def _amount(value: float, x: Input) -> str:
    figure = f"{value:,.10g}"
    return figure if x.units == "1" else f"{figure} {x.units}"


def conditions(region: Region, inputs: dict[str, Input]) -> str:
    """Like "an inclination over 110 deg"."""
    parts = []
    for name, (low, high) in region.bounds.items():
        x, sides = inputs[name], {bound.is_lower for bound in region.limits if bound.input == name}
        if x.units == "label":
            parts.append(x.words if True in sides else f"other than {x.words}")
            continue
        what = (
            x.words
            if x.kind == "setting"
            else f"{'an' if x.words[0] in 'aeiou' else 'a'} {x.words}"
        )
        if len(sides) == 2:
            parts.append(f"{what} from {low:,.10g} to {_amount(high, x)}")
        else:
            parts.append(
                f"{what} over {_amount(low, x)}"
                if True in sides
                else f"{what} under {_amount(high, x)}"
            )
    return " and ".join(parts)


def region_sentences(
    sample: Sample, failed: Array, found: list[Region], noun: str = "failures"
) -> list[str]:
    """``noun`` names the marked rows, in the plural."""
    inputs, count, rows = features(sample), int(failed.sum()), len(failed)
    if count == rows:
        return [f"All {rows:,} trials are {noun}, so no region stands out."]
    if not found:
        cause = "or are too few to show one" if count < 10 else "in the inputs"
        return [f"The {noun}, {count:,} of {rows:,} trials, follow no pattern {cause}."]
    sentences = []
    for region in found:
        part = (
            f"All {count:,}"
            if region.failures == count
            else f"{region.failures:,} of the {count:,}"
        )
        clean, others = region.trials - region.failures, f"of the {rows - count:,} other trials"
        rest = f"so do {clean:,} {others}" if clean else f"none {others} does"
        sentences.append(f"{part} {noun} have {conditions(region, inputs)}; {rest}.")
    outside = failed.copy()
    for region in found:
        outside &= ~inside(region.limits, inputs, rows)
    if outside.any():
        sentences.append(f"No pattern was found in the other {int(outside.sum()):,}.")
    return sentences
