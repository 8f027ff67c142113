format_version: 3
description: Thermal units and two wind farms with uncertain output
origin: >-
  Biswas et al. 2021, with the costs of Hetzer, Yu and Bhattarai. A fixed loss replaces the
  network, so this is not the authors' problem.
cost_unit: $
