"""A convex problem as one quadratic programme, and the bound from its multipliers."""
