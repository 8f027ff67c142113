format_version: 4
cost_unit: $
start: '2030-01-01 00:00:00'
network: dc
terms:
- name: water
  code: 435e14f16df348d2
  parameters:
    rate: 2.0
  probe: a354649a9815be84
  adds:
  - water
  decisions: {}
  scales: {}
- name: fee
  code: 916551810a323aef
  parameters:
    rate: 3.0
  probe: 9fa2da6f56bef7e3
  adds:
  - cost
  decisions: {}
  scales: {}
