# Gul et al.: FPA with SQP, 30 flowers × 10000 iterations, on the five- and the ten-unit day.
# The paper's SQP is slsqp. Our two sparse ones run beside it, on the same searches.
system: deed5,deed10
polish: slsqp,local_sqp,sqp
algorithm: fpa
weight: 0,0.5,1
seed: range(30)
