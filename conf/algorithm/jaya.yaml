# Jaya. It has no parameters of its own.
_target_: valvepoint.solvers.jaya.jaya
population: 50
iterations: 2000
