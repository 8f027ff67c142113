format_version: 1
description: The Korean system; two zones lie at or below p_min
origin: >-
  CEC 2011 suite (one source only).
cost_unit: $
