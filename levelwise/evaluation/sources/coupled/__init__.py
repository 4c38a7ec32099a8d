"""Coupled disciplines: the one solver that makes them agree, and a source that offers them as one block."""
