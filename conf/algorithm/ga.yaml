# A real-coded genetic algorithm, with the operator settings of nsga2.
_target_: valvepoint.solvers.ga.ga
population: 100
iterations: 1000
crossover_probability: 0.9
crossover_eta: 15.0
mutation_eta: 20.0
