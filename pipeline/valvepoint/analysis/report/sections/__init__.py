"""One file for each topic of a report."""
