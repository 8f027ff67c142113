# Paramasivan and Santhi: the compromise between cost and emission by three methods, without SQP.
# The paper penalises the imbalance; the same searches with repair run beside it.
system: deed5,deed10
polish: none
constraints: penalty,repair
weight: 0.5
seed: range(30)
algorithm.population: 30
algorithm.iterations: 1000
grids:
  # Its own method (normalized), and the weight method.
  - algorithm: appfpa
    algorithm.ramp_repair: random
    objective: normalized,weighted
  # Non-dominated sorting.
  - algorithm: nsga2
    objective: normalized
