# Babar et al.: HSCA with SQP, 25 agents × 50 iterations, and plain SCA beside it.
algorithm: hsca,sca
seed: range(40)
grids:
  - system: ed13,ceed40
  - system: ed15,ed15_ramp
    algorithm.mutation_factor: 0.000987
    algorithm.crossover_rate: 0.2345
