_target_: valvepoint.solvers.auto.auto
time_limit: 60.0
gap: 1.0e-06
