format_version: 3
description: One thermal unit, two cogeneration units and a boiler
origin: Guo, Henwood and van Ooijen 1996. Two limits that do not bind were written
  down from memory.
cost_unit: $
