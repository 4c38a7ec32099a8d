"""Measurements of levelwise beside its peers. See docs/benchmarks.md."""

import os

# Set before NumPy loads: threads in BLAS would blur the timings, and may change the iterates.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
