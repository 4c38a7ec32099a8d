"""Discipline calls on CUTEst problems, beside SLSQP, Ipopt and Uno."""
