_target_: jaya.jaya
population: 30
iterations: 500
pull: 1.0
