format_version: 4
description: "IEEE 30 buses with 24 controls: outputs, voltages, four taps and nine capacitors"
origin: >-
  The IEEE 30-bus network with the costs of Alsac and Stott, and the controls of Biswas et al. 2018.
  One copy, in the repository intLyc/MTO-Platform; a second has the same controls and emission.
cost_unit: $
emission_unit: t
network: ac
