# The study that wrote study/, with output=study tracking=none report=false executor=serial.
seed: 0,1
max_evaluations: 200
grids:
  - system: ceed3
    algorithm: guess.py
    term: cap.py
    term.most: 150
  - system: chp4,areas6
    algorithm: auto
    seed: 0
  - system: chp5
    algorithm: de
    unserved_price: 1000
  - system: ceed3
    algorithm: nsga2
    objective: price_penalty
    algorithm.population: 10
    carbon_price: 2
  - system: ceed3
    algorithm: auto
    commitment: true
    scale.demand: 0.3,9
    seed: 0
  - system: island
    algorithm: auto
    commitment: true
    unserved_price: 1000
    window: days
    weather: each
    draw: 0,1
    seed: 0
