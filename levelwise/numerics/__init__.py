"""Pure numerical pieces. Imports NumPy, SciPy and the QP solvers only."""
