"""A catalogue, as one SQLite file. It stores, and does not estimate."""
