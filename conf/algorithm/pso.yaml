# Particle swarm optimisation, with the parameters of Elaiw et al.
_target_: valvepoint.solvers.pso.pso
population: 60
iterations: 20000
inertia_start: 0.9
inertia_end: 0.4
cognitive: 2.25
social: 2.25
velocity_limit: 0.5
velocity_floor: p_max
