"""The kernels of the built-in terms. Each module has a `stage` for the pass."""
