"""The physics of a transmission network: its topology, and its power flows."""
