"""The compiled repair and scoring of thermal units."""
