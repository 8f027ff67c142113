_target_: valvepoint.solvers.lshade.lshade
population: null
final_population: 4
evaluations_per_variable: 10000
memory_size: 6
best_share: 0.11
archive_ratio: 2.6
