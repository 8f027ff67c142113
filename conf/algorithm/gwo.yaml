# The grey wolf optimiser, with the parameters of Mirjalili et al.
_target_: valvepoint.solvers.gwo.gwo
population: 30
iterations: 500
amplitude: 2.0
