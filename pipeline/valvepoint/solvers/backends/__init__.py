"""The one wrapper of each library that solves a programme."""
