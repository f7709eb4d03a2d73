"""The received frequencies of a Tracking Data Message as range rates, against those sent."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, LIGHT_SPEED
from simharness.errors import InputError, note, warn
from simharness.formats.observations.frequencies import NEEDS_NOMINAL, range_rates
from simharness.formats.observations.records import ReadOptions
from simharness.formats.observations.tdm_segments import Segment

#: A standard transponder multiplies the frequency by its downlink's number over its uplink's.
_UPLINK, _DOWNLINK = {"S": 221, "X": 749, "KA": 3599}, {"S": 240, "X": 880, "KA": 3344}
#: Nothing near the Earth moves this fast, in km/s, so a shift this large is a transponder's.
FASTEST_KM_S = 100.0

#: Values by the second from which each holds.
Steps = dict[float, float]


def ramped_hz(frequencies: Steps, rates: Steps, t_s: Array) -> Array:
    """A frequency holds until the next. A rate does too, and runs on through new frequencies."""
    knots = np.array(sorted({*frequencies, *rates}))
    hertz, rate, before = frequencies[min(frequencies)], 0.0, min(frequencies)
    table = []
    for knot in knots:
        hertz = frequencies.get(knot, hertz + rate * max(knot - before, 0.0))
        rate, before = rates.get(knot, rate), max(knot, before)
        table.append((hertz, rate))
    latest = np.maximum(np.searchsorted(knots, t_s, side="right") - 1, 0)
    start_hz, slope = np.array(table)[latest].T
    return start_hz + slope * (t_s - knots[latest])


def _stops(segment: Segment) -> list[str]:
    return segment.stated("PATH", "2,1").value.replace(" ", "").split(",")


def _participant(segment: Segment, number: str) -> str:
    """With no number, the one that the path starts from."""
    return segment.stated(f"PARTICIPANT_{number or _stops(segment)[0]}", "").value


def _sent(segments: list[Segment], sender: str, keyword: str, legs: int) -> Steps:
    """One-way files often number their only transmitter wrongly, so there any will do."""
    given = [
        (_participant(x, number), x, rows)
        for x in segments
        for (key, number), rows in x.frequencies.items()
        if key == keyword
    ]
    own = [rows for name, _, rows in given if name == sender]
    if not own and legs == 1:
        own = [rows for _, x, rows in given if _participant(x, "") == sender]
    return {mjd * DAY + s: value for rows in own for mjd, s, value, _ in rows}


def _light_time_s(segment: Segment, t_s: Array, legs: int, options: ReadOptions) -> Array | None:
    ranges = {mjd * DAY + s: x["RANGE"] for (mjd, s), x in segment.data.items() if "RANGE" in x}
    if not ranges:
        return None
    times, range_km = np.array(sorted(ranges.items())).T
    paths = 1 if options.two_way_range == "round-trip" else legs
    return paths * np.interp(t_s, times, range_km) / LIGHT_SPEED


def _sent_hz(
    segment: Segment, segments: list[Segment], t_s: Array, legs: int, options: ReadOptions
) -> Array | None:
    """When the signal that arrives at these times was sent."""
    if options.frequency_hz:
        return np.full(len(t_s), options.frequency_hz)
    sender = _participant(segment, "")
    frequencies = _sent(segments, sender, "TRANSMIT_FREQ", legs)
    rates = _sent(segments, sender, "TRANSMIT_FREQ_RATE", legs)
    if not frequencies:
        return None
    if segment.stated("TIMETAG_REF", "RECEIVE").choice("RECEIVE", "TRANSMIT") == "RECEIVE":
        if (delay_s := _light_time_s(segment, t_s, legs, options)) is not None:
            t_s = t_s - delay_s
        elif any(rates.values()):
            bias = 1000 * max(map(abs, rates.values())) / min(frequencies.values())
            warn(
                f"{segment.start.source}: with no RANGE, the ramp is taken at the time of "
                f"reception. That moves a range rate by up to {bias:.2g} km/s for each 1,000 km"
            )
    return ramped_hz(frequencies, rates, t_s)


def _turnaround(segment: Segment, segments: list[Segment], observed: float) -> float:
    """The ratio of a two-way path, given the one between the frequencies received and sent."""
    parts = "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"
    if segment.meta.keys() & set(parts):
        down, up = (segment.stated(key, "1") for key in parts)
        return down.number() / (up.number() or up.refuse("is 0; correct it"))
    meta = {key: entry for x in (*segments, segment) for key, entry in x.meta.items()}
    bands = [meta[x].value.upper() if x in meta else "" for x in ("RECEIVE_BAND", "TRANSMIT_BAND")]
    ratios = [1.0]  # that of an echo
    if meta.keys() >= set(parts) and meta[parts[1]].number():
        ratios.append(meta[parts[0]].number() / meta[parts[1]].number())
    if bands[0] in _DOWNLINK and bands[1] in _UPLINK:
        ratios.append(_DOWNLINK[bands[0]] / _UPLINK[bands[1]])
    for ratio in ratios:
        if abs(observed / ratio - 1) * LIGHT_SPEED / 2 < FASTEST_KM_S:
            return ratio
    segment.start.refuse(
        f"opens a two-way segment that receives {observed:.6g} times the frequency sent; give the "
        "transponder's ratio as TURNAROUND_NUMERATOR and TURNAROUND_DENOMINATOR"
    )


def add_range_rates(
    segment: Segment, segments: list[Segment], legs: int, options: ReadOptions
) -> None:
    """Received frequencies become range rates, unless the segment has those already."""
    if any("DOPPLER_INSTANTANEOUS" in row for row in segment.data.values()):
        return
    received = {n: rows for (key, n), rows in segment.frequencies.items() if key == "RECEIVE_FREQ"}
    at_end = [*received.get(_stops(segment)[-1], ()), *received.get("", ())]
    mjd, seconds, hertz, lines = np.array(at_end or next(iter(received.values()))).T
    # A frequency is a mean over its interval, so it holds at the middle.
    edge = segment.stated("INTEGRATION_REF", "MIDDLE").choice("START", "MIDDLE", "END")
    half_s = segment.stated("INTEGRATION_INTERVAL", "0").number() / 2
    seconds = seconds + half_s * {"START": 1, "MIDDLE": 0, "END": -1}[edge]
    if (sent := _sent_hz(segment, segments, mjd * DAY + seconds, legs, options)) is None:
        if not any(x.data for x in segments):
            raise InputError(f"{segment.start.source}:{int(lines[0])}: {NEEDS_NOMINAL}")
        return note(f"{segment.start.source}: RECEIVE_FREQ is not used: {NEEDS_NOMINAL}")
    hertz = hertz + segment.stated("FREQ_OFFSET", "0").number()
    if segment.stated("CORRECTIONS_APPLIED", "YES").choice("YES", "NO") == "NO":
        hertz = hertz + segment.stated("CORRECTION_RECEIVE", "0").number()
        sent = sent + segment.stated("CORRECTION_TRANSMIT", "0").number()
    with np.errstate(divide="ignore", invalid="ignore"):
        if legs == 2:
            sent = sent * _turnaround(segment, segments, float(np.median(hertz / sent)))
        columns = range_rates(hertz, sent, legs)
    for k, line in enumerate(lines):
        row = segment.data.setdefault((int(mjd[k]), seconds[k]), {"line": line})
        row |= {name: values[k] for name, values in columns.items()}
