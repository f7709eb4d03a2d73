"""A day of the precise model with its transition matrix, beside satkit and Orekit, on one core.

Each has the field to the same degree, the Sun, the Moon, radiation pressure and NRLMSISE-00 drag.
Orekit's field is EIGEN-6S, and the others have EGM2008. A peer is timed at the loosest tolerance
that stays within a metre of its own tightest run.
"""

import functools
import os
import tempfile
from pathlib import Path

import numpy as np
from peers import start_peers
from timing import usual

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics

WHEN, DAY_S, COEFFICIENT, MATCHED_KM = "2010-06-21T23:55:26", 86400.0, 0.02, 1e-3
SPOT_5 = [1008.828280638, -411.221377756, -7129.01170427, -2.915400212, -6.827591115, -0.01882028]
CASES = (("LEO", SPOT_5, 20), ("LEO", SPOT_5, 70), ("GEO", [42164.0, 0, 0, 0, 3.0746, 0.05], 8))
TOLERANCES = 10.0 ** np.arange(-8, -14, -1)


def ours(state, degree, _):
    dynamics = Dynamics("precise", degree=degree, epoch=Epoch.parse(WHEN))
    states, _ = dynamics.partials(dynamics.orbits(state[None]), 0.0, np.array([[DAY_S]]))
    return states[0, 0, :3]


def by_satkit(state, degree, tolerance):
    import satkit

    settings = satkit.propsettings(
        gravity_degree=degree, gravity_order=degree, abs_error=tolerance, rel_error=tolerance
    )
    body = satkit.satproperties(cdaoverm=COEFFICIENT, craoverm=COEFFICIENT)
    found = satkit.propagate(
        1000 * state, satkit.time(WHEN + "Z"), duration_secs=DAY_S, output_phi=True,
        propsettings=settings, satproperties=body,
    )  # fmt: skip
    return found.pos / 1000


@functools.cache
def forces(degree):
    """Orekit's Earth and its forces. They are made once, so that reading data is not timed."""
    from org.orekit.bodies import CelestialBodyFactory, OneAxisEllipsoid
    from org.orekit.forces.drag import DragForce, IsotropicDrag
    from org.orekit.forces.gravity import HolmesFeatherstoneAttractionModel, ThirdBodyAttraction
    from org.orekit.forces.gravity.potential import GravityFieldFactory
    from org.orekit.forces.radiation import IsotropicRadiationSingleCoefficient as Reflector
    from org.orekit.forces.radiation import SolarRadiationPressure
    from org.orekit.frames import FramesFactory
    from org.orekit.models.earth.atmosphere import NRLMSISE00
    from org.orekit.models.earth.atmosphere.data import CssiSpaceWeatherData
    from org.orekit.utils import IERSConventions

    itrf = FramesFactory.getITRF(IERSConventions.IERS_2010, True)
    earth = OneAxisEllipsoid(6378137.0, 1 / 298.257223563, itrf)
    sun, moon = CelestialBodyFactory.getSun(), CelestialBodyFactory.getMoon()
    weather = CssiSpaceWeatherData(CssiSpaceWeatherData.DEFAULT_SUPPORTED_NAMES)
    field = GravityFieldFactory.getNormalizedProvider(degree, degree)
    return earth, [
        HolmesFeatherstoneAttractionModel(itrf, field),
        ThirdBodyAttraction(sun),
        ThirdBodyAttraction(moon),
        SolarRadiationPressure(sun, earth, Reflector(1000 * COEFFICIENT, 1.0)),
        DragForce(NRLMSISE00(weather, sun, earth), IsotropicDrag(1000 * COEFFICIENT, 1.0)),
    ]


def by_orekit(state, degree, tolerance):
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.hipparchus.ode.nonstiff import DormandPrince853Integrator
    from org.orekit.frames import FramesFactory
    from org.orekit.orbits import CartesianOrbit, OrbitType
    from org.orekit.propagation import SpacecraftState
    from org.orekit.propagation.numerical import NumericalPropagator
    from org.orekit.time import AbsoluteDate, TimeScalesFactory
    from org.orekit.utils import PVCoordinates

    date = AbsoluteDate(WHEN, TimeScalesFactory.getUTC())
    pv = PVCoordinates(Vector3D(*1000 * state[:3]), Vector3D(*1000 * state[3:]))
    orbit = CartesianOrbit(pv, FramesFactory.getGCRF(), date, 3.986004418e14)
    propagator = NumericalPropagator(DormandPrince853Integrator(1e-3, 3600.0, tolerance, tolerance))
    propagator.setOrbitType(OrbitType.CARTESIAN)
    for force in forces(degree)[1]:
        propagator.addForceModel(force)
    propagator.setInitialState(SpacecraftState(orbit))  # of 1,000 kg
    propagator.setupMatricesComputation("transition", None, None)
    return np.array(propagator.propagate(date.shiftedBy(DAY_S)).getPosition().toArray()) / 1000


def timed(propagate, state, degree):
    """Milliseconds, and the final position."""
    best = propagate(state, degree, TOLERANCES[-1])
    tolerance = next(
        x for x in TOLERANCES if np.linalg.norm(propagate(state, degree, x) - best) < MATCHED_KM
    )
    return 1000 * usual(lambda: propagate(state, degree, tolerance)), best


def main(scratch):
    start_peers(scratch)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| Orbit | Degree | Ours, ms | satkit, ms | Orekit, ms | From satkit | From Orekit |")
    print("|---" * 7 + "|")
    for name, state, degree in CASES:
        found = [timed(x, np.array(state), degree) for x in (ours, by_satkit, by_orekit)]
        apart = (f"{1000 * np.linalg.norm(end - found[0][1]):.1f} m" for _, end in found[1:])
        print("|", " | ".join([name, str(degree), *(f"{ms:.1f}" for ms, _ in found), *apart]), "|")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
