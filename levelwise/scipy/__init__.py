"""levelwise as a custom `method` of `scipy.optimize.minimize`."""
