"""Where a block's values, Jacobian and error bounds come from. The evaluator asks, and a method never knows which."""
