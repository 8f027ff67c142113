"""Benchmarks of the searches, their kernels and the polishes."""
