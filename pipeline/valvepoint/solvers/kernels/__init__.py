"""Compiled inner loops that all searches share."""
