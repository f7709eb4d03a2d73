CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);

-- What was given. Everything else can be rebuilt from these four tables.
CREATE TABLE sources (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, digest TEXT NOT NULL UNIQUE,
    light_time INTEGER, sigma_known INTEGER, astrometry TEXT, refracted INTEGER,
    troposphere TEXT, dynamics TEXT
);
CREATE TABLE tracks (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,
    source INTEGER NOT NULL REFERENCES sources ON DELETE CASCADE,
    name_in_source TEXT NOT NULL, tag TEXT, start TEXT NOT NULL, start_s REAL NOT NULL,
    pinned_to TEXT, object TEXT
);
CREATE INDEX tracks_by_time ON tracks (start_s);
CREATE INDEX tracks_by_object ON tracks (object);
CREATE TABLE sightings (
    id INTEGER PRIMARY KEY, track INTEGER NOT NULL REFERENCES tracks ON DELETE CASCADE,
    time TEXT NOT NULL, site TEXT NOT NULL, ra_deg REAL, dec_deg REAL,
    is_repeat INTEGER NOT NULL DEFAULT 0, t_s REAL NOT NULL,
    direction_x REAL, direction_y REAL, direction_z REAL, sigma_rad REAL, sigma_time_s REAL,
    site_km_x REAL, site_km_y REAL, site_km_z REAL,
    site_km_s_x REAL, site_km_s_y REAL, site_km_s_z REAL,
    range_km REAL, sigma_range_km REAL, range_rate_km_s REAL, sigma_range_rate_km_s REAL,
    two_way REAL,
    direction_rate_rad_s_x REAL, direction_rate_rad_s_y REAL, direction_rate_rad_s_z REAL,
    sigma_rate_rad_s REAL, zenith_x REAL, zenith_y REAL, zenith_z REAL,
    other_astrometry_x REAL, other_astrometry_y REAL, other_astrometry_z REAL,
    other_refraction_x REAL, other_refraction_y REAL, other_refraction_z REAL
);
CREATE INDEX sightings_by_track ON sightings (track);
CREATE INDEX sightings_by_time ON sightings (time);
CREATE TABLE given_orbits (
    object TEXT NOT NULL, source INTEGER NOT NULL REFERENCES sources ON DELETE CASCADE,
    epoch TEXT NOT NULL, epoch_s REAL NOT NULL, orbit TEXT NOT NULL
);
CREATE INDEX given_orbits_by_object ON given_orbits (object, epoch_s);

-- What was found.
CREATE TABLE objects (
    name TEXT PRIMARY KEY, tracker_key TEXT, status TEXT NOT NULL, tracks INTEGER NOT NULL,
    last_seen TEXT, is_fading INTEGER NOT NULL DEFAULT 0, epoch TEXT,
    x_km REAL, y_km REAL, z_km REAL, vx_km_s REAL, vy_km_s REAL, vz_km_s REAL,
    covariance TEXT, result TEXT NOT NULL
);
CREATE TABLE burns (
    object TEXT NOT NULL REFERENCES objects ON DELETE CASCADE, status TEXT NOT NULL, epoch TEXT,
    earliest TEXT, latest TEXT, dv_m_s REAL, dv_r_m_s REAL, dv_t_m_s REAL, dv_n_m_s REAL,
    sigma_r_m_s REAL, sigma_t_m_s REAL, sigma_n_m_s REAL, probability REAL, duration_s REAL,
    count INTEGER NOT NULL
);
CREATE INDEX burns_by_object ON burns (object);

-- What spares the next update from starting again.
CREATE TABLE fits (
    object TEXT NOT NULL REFERENCES objects ON DELETE CASCADE, part INTEGER NOT NULL,
    digest TEXT NOT NULL, result TEXT NOT NULL, PRIMARY KEY (object, part)
);
CREATE TABLE tracker_states (until_s REAL PRIMARY KEY, state TEXT NOT NULL);
