# Babar et al.: HSCA with SQP, 25 agents × 50 iterations, and plain SCA beside it.
# The paper's SQP is slsqp. Our two sparse ones run beside it, on the same searches.
algorithm: hsca,sca
polish: slsqp,local_sqp,sqp
seed: range(40)
grids:
  - system: ed13,ceed40
  - system: ed15,ed15_ramp
    algorithm.mutation_factor: 0.000987
    algorithm.crossover_rate: 0.2345
