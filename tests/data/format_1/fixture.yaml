# The study that wrote study/. Running it again must find every trial's id unchanged.
seed: range(2)
max_evaluations: 200
bounds: true
bound_time_limit: 1
grids:
  - system: ceed10
    algorithm: de,nsga2
    objective: normalized
    weight: 0.5
  - system: ceed3
    objective: price_penalty
    constraints: penalty
    polish: none
  - system: deed5
    objective: emission_cap
    emission_cap: 20000
    periodic: true
  - system: ed15_ramp
    algorithm: guess.yaml
    algorithm.count: 0,10
  - system: ed13
    demand: 1800
    copies: 2
