"""Philote, an open gRPC standard for disciplines. Its messages come from the `philote` extra."""
