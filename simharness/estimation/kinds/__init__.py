"""The kinds of candidate that the search tries on an arc of sightings, one to a file."""

from simharness.estimation.kinds import foreign, impulse, lasting, pair, series, sparse

KINDS = (impulse.KIND, pair.KIND, lasting.KIND, series.KIND, sparse.KIND, foreign.KIND)
