"""The figures of scenarios, years and networks."""
