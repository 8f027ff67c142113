"""Readers for the files that people keep. Each stops where a file could mean two things."""
