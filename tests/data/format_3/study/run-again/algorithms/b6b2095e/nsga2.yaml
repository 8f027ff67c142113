_target_: valvepoint.solvers.nsga2.nsga2
population: 100
iterations: 300
crossover_probability: 0.9
crossover_eta: 15.0
mutation_eta: 20.0
engine: pymoo
