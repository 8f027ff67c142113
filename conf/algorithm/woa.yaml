# The whale optimisation algorithm, with the parameters of Mirjalili and Lewis.
_target_: valvepoint.solvers.woa.woa
population: 30
iterations: 500
amplitude: 2.0
spiral_shape: 1.0
spiral_probability: 0.5
