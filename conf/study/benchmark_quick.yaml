# The benchmark's first ten seeds. They go into the same folder, so the full form builds on them.
defaults: [benchmark, _self_]
seed: range(10)
