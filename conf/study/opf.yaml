# The usual cases of papers on optimal power flow: valvepoint run study=opf algorithm=mine.py
# Each search has the same budget and no polish, and is held against a proven bound.
algorithm: de
rivals: lshade,jso,de,pso,gwo,tlbo,jaya
polish: none
seed: range(30)
bounds: true
tracking: configurations
output: results/opf
grids:
  - system: opf30
    max_evaluations: 30000
    objective: cost,emission,loss,voltage_deviation,l_index
  - system: opf30
    max_evaluations: 30000
    objective:
      - cost+40*loss
      - cost+100*voltage_deviation
      - cost+19*emission+21*voltage_deviation+22*loss
  - system: opf30_valves,opf30_fuels
    max_evaluations: 30000
    objective: cost
  - system: opf57
    max_evaluations: 42000
    objective:
      - cost
      - loss
      - voltage_deviation
      - cost+100*voltage_deviation
  - system: opf118
    max_evaluations: 100000
    objective: cost,loss
