# L-SHADE, with the parameters of Tanabe and Fukunaga.
_target_: valvepoint.solvers.lshade.lshade
population: null  # 18 for each variable, or fewer on a short budget
final_population: 4
evaluations_per_variable: 10000  # unless max_evaluations is set
memory_size: 6
best_share: 0.11
archive_ratio: 2.6
