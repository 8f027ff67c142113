format_version: 3
cost_unit: $
start: '2030-01-31 00:00:00'
