# The artificial bee colony, with the parameters of Karaboga and Akay.
_target_: valvepoint.solvers.bee_colony.bee_colony
population: 50
iterations: 10000
limit: null  # the number of food sources times that of variables
