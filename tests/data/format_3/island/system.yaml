format_version: 3
start: 2030-01-31
