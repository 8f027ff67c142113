# The sine cosine algorithm, with the budget of Babar et al.
_target_: valvepoint.solvers.sca.sca
population: 25
iterations: 50
amplitude: 2.0
