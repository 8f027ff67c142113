format_version: 4
description: "IEEE 118 buses with 128 controls: outputs, voltages, nine taps and twelve capacitors"
origin: >-
  MATPOWER's case118, which has no line limits. The choice of the controls and their ranges are
  recalled, and papers differ in them.
cost_unit: $
network: ac
