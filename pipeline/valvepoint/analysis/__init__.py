"""Views of stored results: statistics, fronts, audits, queries and the report."""
