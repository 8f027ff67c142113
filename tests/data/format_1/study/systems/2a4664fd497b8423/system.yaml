format_version: 1
description: Fifteen units, ramping from an initial output
origin: Gaing 2003.
cost_unit: $
