format_version: 1
description: Forty units
origin: >-
  Sujata and Ansari, Table B3; the cost terms equal the CEC 2011 suite's. Emission comes out
  0.04% below a total printed in the paper.
cost_unit: $
emission_unit: ton
