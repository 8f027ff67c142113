"""Lagrangian and Dantzig-Wolfe bounds: prices replace what ties thermal units together."""
