"""Whether a study's numbers follow from its own files."""
