# Ranks a search among the rivals: valvepoint run study=benchmark algorithm=mine.py
# The problems and budgets are fixed, so that ranks from different people compare.
algorithm: random
rivals: lshade,jso,de,ga,pso,fpa,gwo,woa,abc,tlbo,jaya,random
polish: none
seed: range(30)
tracking: configurations
output: results/benchmark
grids:
  - {system: ceed40, max_evaluations: 50000}  # valve points
  - {system: ed140, max_evaluations: 20000}  # zones and ramp windows
  - {system: mf10, max_evaluations: 5000}  # several fuels
  - {system: deed5, max_evaluations: 50000}  # a day with ramps and losses
  - {system: areas40, max_evaluations: 20000}  # areas and ties
  - {system: chp24, max_evaluations: 10000}  # heat
  - {system: hydro4_1, max_evaluations: 20000}  # reservoirs
  - {system: wind_solar, max_evaluations: 1000}  # uncertain wind and sun
  - {system: uc10, max_evaluations: 5000}  # commitment
  - {system: opf30, max_evaluations: 5000}  # a power flow
  - {system: opf57, max_evaluations: 20000}  # one that is hard to make feasible
