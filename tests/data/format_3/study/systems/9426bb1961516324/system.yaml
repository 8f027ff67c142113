format_version: 3
cost_unit: $
commitment: true
unserved_price: 1000.0
start: '2030-01-31 00:00:00'
