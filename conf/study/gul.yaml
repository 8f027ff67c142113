# Gul et al.: FPA with SQP, 30 flowers × 10000 iterations, on the five- and the ten-unit day.
system: deed5,deed10
algorithm: fpa
weight: 0,0.5,1
seed: range(30)
