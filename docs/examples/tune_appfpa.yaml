# For `valvepoint tune`: the six parameters that Paramasivan and Santhi leave open, at their budget.
system: deed5
weight: 0.5
polish: none
algorithm: appfpa
algorithm.population: 30
algorithm.iterations: 1000
algorithm.ramp_repair: random
algorithm.switch_probability: interval(0,1)
algorithm.step_scale: tag(log,interval(0.0001,10))
algorithm.levy_exponent: interval(0.5,1.9)
algorithm.hunt_probability: interval(0,1)
algorithm.hunt_step: tag(log,interval(0.01,100))
algorithm.mutation_rate: interval(0,1)
