format_version: 4
description: Five units on seven buses over a day, for the planner's tutorial
origin: >-
  Made up for the manual. It describes no real place.
cost_unit: $
emission_unit: t
network: dc
