"""Tables with a row for each period: demand, availability and schedules."""
