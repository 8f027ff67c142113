format_version: 3
description: Six units in two areas, with zones and losses
origin: Basu 2013. The costs and B were written down from memory, with no copy at
  hand; the optimum equals the recalled one.
cost_unit: $
