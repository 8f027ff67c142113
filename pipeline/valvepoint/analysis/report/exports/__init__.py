"""A report's results in the formats of other programs."""
