"""Test problems, from installed packages or from published formulas."""
