format_version: 3
description: The forty units in four areas
origin: >-
  Basu 2013, on ceed40. Which tie has which limit was written down from memory.
cost_unit: $
emission_unit: ton
