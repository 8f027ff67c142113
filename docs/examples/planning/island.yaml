system: island
algorithm: auto
window: weeks
commitment: relaxed
unserved_price: 10000
scenarios:
  Today: {}
  Battery: {add: new_battery.csv}
  New line: {add: new_line.csv}
  Retire coal: {outage: coal}
  Carbon at 50: {carbon_price: 50}
