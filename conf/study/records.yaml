# The best schedules and the lower bounds of the built-in systems, from which systems/records.csv is made.
algorithm: pairdp
seed: range(5)
bounds: true
bound_time_limit: 120
grids:
  - system: deed5,deed10
    weight: 0,0.5,1
  - system: deed5
    weight: 0.5,1
    periodic: true
  - system: ded10,ed15,ed15_ramp,ed140
  - system: ed13
    demand: 1800,2520
  - system: ceed3,ceed10,ceed40
    objective: weighted,price_penalty
    weight: 0,1
