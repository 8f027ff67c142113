"""Scenarios beside their base case, with their windows, draws and weather years put together."""
