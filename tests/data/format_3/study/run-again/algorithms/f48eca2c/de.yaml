_target_: valvepoint.solvers.de.de
population: 60
iterations: 20000
mutation_factor: 0.423
crossover_rate: 0.885
