"""Power systems, their files, objectives, and the exact score of a schedule."""
