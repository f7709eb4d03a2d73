"""Following an orbit through time and through burns, with its partials."""
