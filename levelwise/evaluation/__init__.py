"""The one door to a discipline: cache, journal, concurrency, counts and differences."""
