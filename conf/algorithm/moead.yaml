# MOEA/D, with the operator settings of pymoo.
_target_: valvepoint.solvers.pymoo_fronts.moead
population: 100
iterations: 300
neighbours: 20
