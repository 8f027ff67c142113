# SMS-EMOA, with the operator settings of pymoo.
_target_: valvepoint.solvers.pymoo_fronts.smsemoa
population: 100
iterations: 300
