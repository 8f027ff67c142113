# Sujata and Ansari: FPA without SQP on four one-period cases.
algorithm: fpa
polish: none
seed: range(40)
grids:
  - system: ceed40
    algorithm.population: 25
    algorithm.iterations: 2000
    algorithm.switch_probability: 0.87
  - system: ceed3
    objective: price_penalty
    algorithm.population: 25
    algorithm.iterations: 1000
    algorithm.switch_probability: 0.8
  - system: ceed10
    objective: price_penalty
    price_penalty: step  # which the paper's totals for this case use
    algorithm.population: 50
    algorithm.iterations: 1000
    algorithm.switch_probability: 0.85
  - system: ceed40
    objective: price_penalty
    algorithm.population: 50
    algorithm.iterations: 2000
    algorithm.switch_probability: 0.823
