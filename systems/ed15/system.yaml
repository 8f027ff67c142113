format_version: 1
description: Fifteen units without ramp limits
origin: >-
  Gaing 2003, as used by Babar et al.: no ramps, and B0 and B00 a hundredth of Gaing's.
cost_unit: $
