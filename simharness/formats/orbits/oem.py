"""CCSDS Orbit Ephemeris Messages, written."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simharness.arrays import Array
from simharness.astro.earth.time import Epoch
from simharness.formats import ccsds
from simharness.formats.saving import write_lines


def write_oem(
    path: str | Path, name: str, epoch: Epoch, segments: Sequence[tuple[Array, Array]]
) -> None:
    """Segments are rising times and their states. Readers interpolate only within one."""

    def lines() -> Iterator[str]:
        yield from ccsds.header("OEM", "2.0")
        for t_s, states in segments:
            times = [time[:-1] for time in epoch.iso_times(t_s)]
            yield from ("META_START", *ccsds.orbit_metadata(name), f"START_TIME = {times[0]}")
            yield from (f"STOP_TIME = {times[-1]}", "META_STOP")
            for time, state in zip(times, states, strict=True):
                yield "{} {:.9f} {:.9f} {:.9f} {:.12f} {:.12f} {:.12f}".format(time, *state)

    write_lines(path, lines())
