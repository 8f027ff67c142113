format_version: 1
description: Three units; B is slightly asymmetric, as printed
origin: Sujata and Ansari, Table B1.
cost_unit: $
emission_unit: kg
