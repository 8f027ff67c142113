format_version: 3
description: Thermal units, two wind farms and a solar farm with uncertain output
origin: >-
  Biswas et al. 2017, with the costs of Hetzer, Yu and Bhattarai. A fixed loss replaces the
  network, so this is not the authors' problem.
cost_unit: $
