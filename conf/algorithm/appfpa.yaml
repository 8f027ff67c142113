# Adaptive predator-prey flower pollination, with the budget of Paramasivan and Santhi.
_target_: valvepoint.solvers.appfpa.appfpa
population: 30
iterations: 1000
switch_probability: 0.8
step_scale: 0.1
levy_exponent: 1.5
hunt_probability: 0.1
hunt_step: 1.0
mutation_rate: 0.1
ramp_repair: clip
