"""Solvers for the AC network: a power flow in lanes, the descent, and the conic bound."""
