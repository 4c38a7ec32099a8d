"""Models that rest on Jacobians, a discipline's own or differenced, with curvature from their changes."""
