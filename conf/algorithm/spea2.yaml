# SPEA2, with the operator settings of pymoo.
_target_: valvepoint.solvers.pymoo_fronts.spea2
population: 100
iterations: 300
