"""The sections for a planner: scenarios, years and the network."""
