"""Tuned solvers for thermal units that meet one demand. They are several times as fast."""
