"""Other libraries' optimisers, by name, on our repair and scorer."""
