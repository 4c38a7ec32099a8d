"""Turns a job and its disciplines' descriptions into blocks over one vector of unknowns."""
