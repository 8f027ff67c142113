# An optimiser of minionpy. Its own options are added as +algorithm.memory_size=10.
_target_: valvepoint.solvers.minion_adapter.minion_algorithm
name: ARRDE
population: null  # the optimiser's own rule
evaluations_per_variable: 1000  # unless max_evaluations is set
