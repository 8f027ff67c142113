format_version: 4
description: "IEEE 57 buses with 33 controls: outputs, voltages, 17 taps and three capacitors"
origin: >-
  The IEEE 57-bus network with the controls of Biswas et al. 2018. One copy, in the repository
  intLyc/MTO-Platform, whose search bounds are taken as the least outputs.
cost_unit: $
emission_unit: t
network: ac
