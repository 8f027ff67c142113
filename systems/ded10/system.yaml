format_version: 1
description: Ten units over a day, cost only; unit 10 has a fixed output
origin: >-
  Attaviriyanupap et al. 2002.
cost_unit: $
