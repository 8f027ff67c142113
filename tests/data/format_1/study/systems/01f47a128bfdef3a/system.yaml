format_version: 1
description: Thirteen units; also studied at 1800 MW
origin: CEC 2011 suite.
cost_unit: $
