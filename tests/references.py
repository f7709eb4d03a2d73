"""Mechanics written apart from the product's, to check it against."""

import numpy as np
from astropy_iers_data import IERS_A_FILE
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from skyfield.data import iers
from skyfield.timelib import Timescale

MU, RADIUS, J2, SPIN = 398600.4418, 6378.137, 1.08262668e-3, 7.292115e-5
ARCSEC = np.pi / 648000


def integrate(state, seconds, j2=False, mu=MU):
    def rates(_, y):
        r = np.linalg.norm(y[:3])
        pull = -mu * y[:3] / r**3
        if j2:
            shape = np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2
            pull = pull * (1 + 1.5 * J2 * (RADIUS / r) ** 2 * shape)
        return np.concatenate([y[3:], pull])

    return solve_ivp(rates, (0, seconds), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def state_from(a, e, i, raan, argp, nu, mu=MU):
    """Angles in degrees."""
    p, nu = a * (1 - e * e), np.radians(nu)
    r = p / (1 + e * np.cos(nu)) * np.array([np.cos(nu), np.sin(nu), 0])
    v = np.sqrt(mu / p) * np.array([-np.sin(nu), e + np.cos(nu), 0])
    return Rotation.from_euler("ZXZ", [raan, i, argp], degrees=True).apply([r, v]).ravel()


def ellipse(state, dt):
    """States (n, 6) after times (n,), by the change in eccentric anomaly."""
    r, v, dt = state[:3], state[3:], np.atleast_1d(dt)
    size = np.linalg.norm(r)
    a = 1 / (2 / size - v @ v / MU)
    n, ec, es = np.sqrt(MU / a**3), 1 - size / a, r @ v / np.sqrt(MU * a)
    x = n * dt
    for _ in range(30):
        late = x - ec * np.sin(x) + es * (1 - np.cos(x)) - n * dt
        x = x - np.clip(late / (1 - ec * np.cos(x) + es * np.sin(x)), -0.7, 0.7)
    radius = a * (1 - ec * np.cos(x) + es * np.sin(x))
    f, g = 1 - a / size * (1 - np.cos(x)), dt - (x - np.sin(x)) / n
    f_dot, g_dot = -np.sqrt(MU * a) * np.sin(x) / (radius * size), 1 - a / radius * (1 - np.cos(x))
    return np.hstack([np.outer(f, r) + np.outer(g, v), np.outer(f_dot, r) + np.outer(g_dot, v)])


def kicked(state, dv_rtn):
    radial, normal = unit(state[:3]), unit(np.cross(state[:3], state[3:]))
    axes = np.array([radial, np.cross(normal, radial), normal])
    return state + np.concatenate([[0, 0, 0], np.asarray(dv_rtn) @ axes])


def flown(state, burns, t_s):
    """From a state at time 0, through burns of R, T, N in km/s and time."""
    out, start = ellipse(state, t_s), 0.0
    for *dv, at in burns:
        state, start = kicked(ellipse(state, at - start)[0], dv), at
        out[t_s >= at] = ellipse(state, t_s[t_s >= at] - at)
    return out


def site_at(t_s, lat_deg=32.0, lon_deg=0.0):
    """On a sphere that turns about z."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg) + SPIN * np.asarray(t_s)
    return RADIUS * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon]
    )


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cramer_rao(lines_of, parameters, steps, sigma_rad):
    """The covariance of parameters, from central differences of unit sight lines."""
    columns = [
        (lines_of(parameters + move) - lines_of(parameters - move)).ravel() / (2 * sigma_rad)
        for move in np.diag(steps)
    ]
    root = np.asarray(steps)[:, None] * np.linalg.pinv(np.column_stack(columns), rcond=1e-15)
    return root @ root.T


def skyfield_timescale():
    """Skyfield's, with the Earth orientation table that we use."""
    with open(IERS_A_FILE, "rb") as file:
        table = iers.parse_x_y_dut1_from_finals_all(file)
    tt, delta_t, *leaps = iers.build_timescale_arrays(table["utc_mjd"], table["dut1"])
    scale = Timescale((tt, delta_t), *leaps)
    iers.install_polar_motion_table(scale, table)
    return scale
