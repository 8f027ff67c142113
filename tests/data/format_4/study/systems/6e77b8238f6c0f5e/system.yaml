format_version: 4
cost_unit: $
start: '2030-01-01 00:00:00'
network: dc
