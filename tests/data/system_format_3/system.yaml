format_version: 3
cost_unit: $
reserve: 0.13777298372135205
commitment: true
unserved_price: 9.0
surplus_price: 20.0
start: '2030-01-01 06:00:00'
