"""The search for the events that explain some measurements. It knows no orbits."""
