# NSGA-III, with the operator settings of pymoo.
_target_: valvepoint.solvers.pymoo_fronts.nsga3
population: 100
iterations: 300
