# The study that wrote study/, with output=study tracking=none report=false executor=serial.
# It ran twice. The first time, the group of Cheap in grid/units.csv was oil.
system: grid
algorithm: auto
scenarios:
  Today: {network: dc}
  Secure: {network: dc, secure: true, scale.lines: 1.1}
  Lost line: {network: dc, outage: BC}
  Full flow: {network: ac}
  No network: {}
grids:
  - scenario: [Today, Secure, Lost line, Full flow]
  - scenario: Today
    term: water.py+fee.py
    term.fee.rate: 3
    objective: cost+0.5*water
    cap.water: 250
  - scenario: No network
    system: ceed3
    algorithm: lshade
    max_evaluations: 200
    objective: loss
    seed: 0,1
