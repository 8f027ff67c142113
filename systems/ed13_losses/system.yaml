format_version: 1
description: The thirteen units, with losses
origin: >-
  ed13 with the losses of ed15_ramp. This construction is from memory; the optimum equals the
  recalled one.
cost_unit: $
