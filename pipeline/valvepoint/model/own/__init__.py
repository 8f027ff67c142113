"""Terms that users write themselves."""
