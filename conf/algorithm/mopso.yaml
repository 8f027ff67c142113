# A swarm with an archive by crowding distance, with the settings of pymoo.
_target_: valvepoint.solvers.pymoo_fronts.mopso
population: 100
iterations: 300
inertia: 0.6
cognitive: 2.0
social: 2.0
