seed: range(10)
algorithm.switch_probability: 0.2,0.5,0.8
grids:
  - system: ed13
    algorithm.iterations: 200
  - system: ceed10
    weight: [0.5, 1]
    algorithm.iterations: 500
