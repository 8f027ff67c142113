"""Branch and bound on the outputs of thermal units."""
