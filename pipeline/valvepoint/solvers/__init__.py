"""Searches, polishes and lower bounds. Nothing here reads a file or a reference value."""
