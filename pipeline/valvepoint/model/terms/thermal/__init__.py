"""The terms of the thermal units."""
