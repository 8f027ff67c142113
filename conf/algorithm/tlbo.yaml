# Teaching-learning-based optimisation. It has no parameters of its own.
_target_: valvepoint.solvers.tlbo.tlbo
population: 50
iterations: 1000
