"""Files that hold an orbit or an ephemeris."""
