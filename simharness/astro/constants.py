"""Physical constants, in km and s. The gravity field is EGM96's, unnormalised."""

import math

MU = 398600.4418
EARTH_RADIUS = 6378.137
FLATTENING = 1 / 298.257223563
#: Rate of the Earth rotation angle, per second of UT1.
EARTH_RATE = 2 * math.pi * 1.00273781191135448 / 86400
J2, J3, J4 = 1.08262668e-3, -2.53265649e-6, -1.61962159e-6
C22, S22 = 1.57446037e-6, -9.03803807e-7

MU_SUN = 1.32712440018e11
MU_MOON = 4902.800066
SUN_RADIUS = 695700.0
AU = 149597870.7
#: Solar radiation pressure at 1 au, in N/m^2.
SOLAR_PRESSURE = 4.56e-6

LIGHT_SPEED = 299792.458
DAY = 86400.0
ARCSEC = math.pi / 648000
TWO_PI = 2 * math.pi
#: The radius at which a two-body orbit turns with the Earth, in km.
GEO_RADIUS_KM = (MU / EARTH_RATE**2) ** (1 / 3)
