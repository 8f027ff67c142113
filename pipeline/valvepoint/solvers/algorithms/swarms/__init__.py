"""Searches whose members move, guided by the best of them."""
