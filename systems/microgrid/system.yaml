format_version: 4
description: A microgrid with two markets, and wind and sun that must be taken, over a day
origin: >-
  Moghaddam et al. 2011, first case, converted from kW. All figures are recalled, with no copy at
  hand; the least cost equals the recalled one. The battery has a bid and no energy limit, so it is
  a market here.
cost_unit: ¢
