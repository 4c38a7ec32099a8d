"""Each module turns something that users already have into a discipline."""
