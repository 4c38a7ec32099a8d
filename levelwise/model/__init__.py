"""The documents that users write and read. Validation only."""
