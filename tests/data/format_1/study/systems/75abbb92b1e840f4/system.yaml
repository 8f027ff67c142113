format_version: 1
description: Five units over a day
origin: Basu 2006, as used by Elaiw et al. 2013.
cost_unit: $
emission_unit: lb
