format_version: 3
description: Three units; B is slightly asymmetric, as printed
origin: Sujata and Ansari, Table B1.
cost_unit: $
emission_unit: kg
terms:
- name: cap
  code: 721f0c68f7b50142
  parameters:
    most: 150.0
  probe: dba955942464c2be
  adds:
  - constraint
  decisions: {}
