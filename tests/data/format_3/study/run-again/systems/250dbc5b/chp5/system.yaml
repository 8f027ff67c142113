format_version: 3
description: One thermal unit, three cogeneration units and a boiler; three load cases
  as three periods
origin: Vasebi et al. 2007. Four copies differ in C3's heat_linear (2.34 or 2.3).
cost_unit: $
