"""Tables that describe the units: limits, curves, zones and losses."""
