format_version: 3
description: Sixteen units in four areas, with priced ties
origin: >-
  Streiffert 1995. All figures were written down from memory, with no copy at hand; the optimum
  equals the recalled one.
cost_unit: $
