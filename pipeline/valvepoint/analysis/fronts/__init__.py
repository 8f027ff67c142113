"""Fronts: the trade-offs that a study found, and the indicators that judge them."""
