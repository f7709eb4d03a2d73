import numpy as np
import pytest
from helpers import block, close

import simharness
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.sites import Horizon, angles, earth_fixed
from simharness.astro.earth.tables import orientation_parameters
from simharness.astro.earth.time import Epoch


def in_gcrf(frame, utc, vector):
    return to_gcrf(frame, Epoch.parse(utc), np.zeros(1), np.array([vector]))[0]


def test_vallado_3_15():
    found = in_gcrf(
        "ITRF", "2004-04-06T07:51:28.386009", [-1033.479383, 7901.2952754, 6380.3565958]
    )
    # The book takes UT1 - UTC at midnight, which is 0.5 ms, or 0.3 m, from its value then.
    close(found, [5102.508959, 6123.011393, 6378.136934], 3e-4)


def test_teme_is_not_gcrf():
    found = in_gcrf("TEME", "2012-02-04T07:55:00", [-2395.041635, 4440.751426, 4492.384451])
    close(found, [-2377.5899, 4447.1391, 4495.3349], 2e-4)


def test_az_el_from_itrf():
    site, axes = earth_fixed(np.array([48.372528, 17.2736306, 536.1]))
    line = np.array([23787.24715570922, 9102.4990451817, 15098.29692876073]) - site
    close(
        np.degrees(angles(line, Horizon(site, site, axes, site))), [169.68426047, 67.35685156], 1e-8
    )
    close(np.linalg.norm(line), 23624.155638, 1e-6)


def test_ut1_on_a_leap_second_day():
    close(orientation_parameters(np.array([57753.5]))[2] + 36, -0.408239, 1e-4)


def test_leap_second():
    before = Epoch.parse("2016-12-31T23:59:59")
    assert Epoch.parse("2017-01-01T00:00:00").since(before) == 2
    assert before.iso(1.5) == "2016-12-31T23:59:60.500000Z"
    with pytest.raises(ValueError, match="no leap second"):
        Epoch.parse("2018-12-31T23:59:60")


def test_a_date_past_the_tables_works_with_a_warning():
    with pytest.warns(simharness.SimharnessWarning, match="Earth orientation tables") as caught:
        _, obs = block(orbit="geo", epoch="2071-01-01T00:00:00Z")
    said = sorted({str(x.message) for x in caught}, key=lambda text: "leap seconds" in text)
    assert np.isfinite(obs.direction).all() and len(said) == 2 and "leap seconds" in said[1]
