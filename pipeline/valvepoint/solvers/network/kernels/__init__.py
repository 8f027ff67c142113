"""The compiled power flow, which solves eight members at once."""
