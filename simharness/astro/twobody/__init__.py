"""Motion on conics: Kepler's and Lambert's problems, elements and crossings."""
