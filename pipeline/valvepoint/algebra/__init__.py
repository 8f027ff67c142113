"""What a term's NumPy code gives when it is run on symbols: sparse rows for the solvers."""
