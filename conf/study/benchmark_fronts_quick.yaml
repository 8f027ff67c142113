# That benchmark's first six seeds. They go into the same folder, so the full form builds on them.
defaults: [benchmark_fronts, _self_]
seed: range(6)
