# jSO, with the parameters of Brest, Maučec and Bošković.
_target_: valvepoint.solvers.jso.jso
population: null  # 25·ln(D)·√D for D variables, or fewer on a short budget
final_population: 4
evaluations_per_variable: 10000  # unless max_evaluations is set
memory_size: 5
best_share: 0.25
archive_ratio: 1.0
