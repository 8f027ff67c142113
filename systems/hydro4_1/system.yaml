format_version: 3
description: Four cascaded reservoirs and one thermal plant, for a day
origin: >-
  Orero and Irving 1998, and the CEC 2011 suite. Other conventions for the water give costs from
  909047 to 926015.
cost_unit: $
