format_version: 3
description: Thirteen thermal units, six cogeneration units and five boilers
origin: >-
  Mohammadi-Ivatloo et al. 2013. Two copies differ in two minima.
cost_unit: $
