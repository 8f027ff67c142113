# SCA with the mutation and crossover of DE, with the parameters of Babar et al.
_target_: valvepoint.solvers.hsca.hsca
population: 25
iterations: 50
amplitude: 2.0
mutation_factor: 0.0101
random_factor: false
mutation_base: best
crossover_rate: 0.2
