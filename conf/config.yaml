# The defaults of `valvepoint run`. docs/studies.md explains each key.

# Axes: each takes one value, or a sweep such as `0,0.5,1` or `range(30)`.
system: deed5
demand: null
copies: 1
weather: none
window: all
draw: null
network: null
secure: null
add: none
reserve: null
scale.demand: 1.0
scale.cost: 1.0
scale.emission: 1.0
scale.ramp: 1.0
scale.capacity: 1.0
scale.lines: 1.0
outage: none
carbon_price: 0.0
commitment: null
unserved_price: null
surplus_price: null
term: none
algorithm: fpa
polish: sqp
constraints: repair
penalty_factor: null
objective: weighted
weight: 1.0
price_penalty: interpolated
emission_cap: null
front: [cost, emission]
periodic: false
max_evaluations: null
descend_every: null
seed: 0

# How the study runs. None of these changes a trial's result.
output: null
executor: ray
trial_timeout: null
bounds: false
bound_time_limit: 60
tracking: trials
experiment: null
report: true
