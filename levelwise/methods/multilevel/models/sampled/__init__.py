"""Models that are fitted to values alone."""
