"""A job's own arithmetic: read from text, checked for sizes and units, and worked out with exact derivatives."""
