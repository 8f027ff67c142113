format_version: 4
description: A made-up system with every table that format 4 adds
start: "2030-03-31 01:00:00"
clock_changes:
  2: 1
network: dc
secure: true
