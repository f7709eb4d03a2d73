"""From tracks to objects, orbits and burns. ``tracker`` shows the whole."""
