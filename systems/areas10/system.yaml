format_version: 3
description: The ten multiple-fuel units in three areas
origin: >-
  Basu 2013, on mf10. The loss coefficients were written down from memory, with no copy at hand;
  they give 11 of the 12 printed losses.
cost_unit: $
