format_version: 4
description: "IEEE 30 buses with 24 controls, and valve points"
origin: >-
  As opf30, with the valve points of the same source. A second copy has the same.
cost_unit: $
emission_unit: t
network: ac
