"""The steps of the tracker: predict, gate, assign and initiate."""
