# Ranks a search for fronts among the rivals: valvepoint run study=benchmark_fronts algorithm=mine.py
# The problems and budgets are fixed, and each has a reference front, so that results compare.
algorithm: nsga2
rivals: nsga2,nsga3,moead,spea2,smsemoa,mopso
polish: none
seed: range(30)
tracking: configurations
output: results/benchmark_fronts
grids:
  - {system: eed6, max_evaluations: 5000}  # smooth, with losses
  - {system: ceed10, max_evaluations: 5000}  # valve points
  - {system: ceed40, max_evaluations: 10000}  # forty units with them
  - {system: eed6, front: [cost, emission, loss], max_evaluations: 5000}
  - {system: opf30, front: [cost, emission, loss], max_evaluations: 10000}  # a power flow
  - {system: opf30, front: [cost, emission, loss, voltage_deviation], max_evaluations: 10000}
