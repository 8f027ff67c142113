format_version: 1
description: Three units with valve points
origin: >-
  Walters and Sheble 1993. One whole copy.
cost_unit: $
