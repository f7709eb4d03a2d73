"""Received frequencies as range rates."""

from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import LIGHT_SPEED

#: The noise that is assumed of a one-way frequency: 7 Hz at 437 MHz. A fit estimates its own.
ASSUMED_SIGMA_KM_S = 0.005
NEEDS_NOMINAL = "received frequencies need the one that was sent; pass --frequency-hz"


def range_rates(received_hz: Array, sent_hz: Any, legs: int = 1) -> dict[str, Array]:
    """The columns of ``Records``. Over two legs the shift is twice as large."""
    rate = LIGHT_SPEED * (1 - received_hz / sent_hz) / legs
    sigma = {"sigma_range_rate_km_s": np.full(len(rate), ASSUMED_SIGMA_KM_S)} if legs == 1 else {}
    return {"range_rate_km_s": rate, **sigma}
