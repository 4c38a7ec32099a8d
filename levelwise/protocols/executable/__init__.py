"""A program that reads and writes files as a discipline."""
