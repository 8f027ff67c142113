# A quick look: three algorithms on the five-unit day, at a small part of the papers' budgets.
system: deed5
algorithm: fpa,de,pso
weight: 0,0.5,1
seed: range(5)
max_evaluations: 100000
