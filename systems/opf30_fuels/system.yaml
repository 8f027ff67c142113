format_version: 4
description: "IEEE 30 buses with 24 controls, and two fuels for each of two units"
origin: >-
  As opf30. The costs of the fuels are recalled, and were checked against no copy.
cost_unit: $
emission_unit: t
network: ac
