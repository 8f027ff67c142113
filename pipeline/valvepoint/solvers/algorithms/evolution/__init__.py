"""Searches that breed offspring and select among them."""
