"""Moves that exchange output between two thermal units."""
