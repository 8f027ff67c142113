# A single-objective algorithm of pymoo. Its own options are added as +algorithm.CR=0.5.
_target_: valvepoint.solvers.pymoo_adapter.pymoo_algorithm
name: DE
population: 50
iterations: 200
