"""Solvers that are assembled from the terms, and so handle any system."""
