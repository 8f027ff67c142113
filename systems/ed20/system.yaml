format_version: 1
description: Twenty units with losses
origin: >-
  Su and Lin 2000. The figures were written down from memory, with no copy at hand; the optimum
  equals the recalled one.
cost_unit: $
