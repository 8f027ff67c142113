format_version: 3
description: Ten units to commit for a day, with 10% reserve
origin: >-
  Kazarlis, Bakirtzis and Petridis 1996. Two copies agree.
cost_unit: $
commitment: true
reserve: 0.1
