format_version: 3
description: Four cascaded reservoirs and three thermal units, for a day
origin: >-
  Basu 2004. One copy, changed in three limits from memory; the emission columns are from memory
  too.
cost_unit: $
emission_unit: lb
