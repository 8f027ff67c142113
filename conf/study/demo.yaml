# A quick look: three searches on forty units with valve points, each on one small budget and
# with a plain local polish. The second grid adds NSGA-II, for the front of cost against emission.
system: ceed40
algorithm: fpa,hsca,pso
polish: local_sqp
seed: range(15)
max_evaluations: 50000
grids:
  - {}
  - algorithm: nsga2
    algorithm.engine: kernels
