"""The one gateway to a discipline: cache, journal, scheduler and counts."""
