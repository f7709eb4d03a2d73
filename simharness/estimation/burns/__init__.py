"""Burns as hypotheses: their priors, their posteriors, and the search among them by evidence."""
