# Pairwise dynamic programming: the one to use for the best schedule.
_target_: valvepoint.solvers.pairdp.pairdp
iterations: 600
time_limit: null
grid_points: 32
kick_moves: 4
kick_periods: 10
kick_price: 1.0
temperature: 0.1
