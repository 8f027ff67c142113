# Elaiw et al.: DE and PSO with SQP, 60 members × 20000 iterations.
# The paper penalises the imbalance; the same searches with repair run beside it.
# The paper's SQP is slsqp. Our two sparse ones run beside it, on the same searches.
algorithm: de,pso
polish: local_sqp,sqp
constraints: penalty,repair
seed: range(30)
grids:
  - {system: "deed5,deed10", weight: "0.5,1", polish: slsqp, constraints: penalty}
  - {system: deed5, weight: 0.5, periodic: true, polish: slsqp, constraints: penalty}
  - system: deed5,deed10
    weight: 0.5,1
  - system: deed5
    weight: 0.5
    periodic: true
