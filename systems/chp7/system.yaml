format_version: 3
description: Four thermal units, two cogeneration units and a boiler, with losses
origin: >-
  Basu 2011. The one whole copy has a B ten times this one; both are in use.
cost_unit: $
