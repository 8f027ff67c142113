# An optimiser of mealpy. Its own options are added as +algorithm.p_s=0.5.
_target_: valvepoint.solvers.mealpy_adapter.mealpy_algorithm
name: OriginalFPA
population: 50
iterations: 200
