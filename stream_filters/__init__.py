"""All signal arithmetic: the filter graph and the ERG's sweeps and measures."""
