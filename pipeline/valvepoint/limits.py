"""Sizes past which input is refused at once. Each is well above real use."""

MAX_FILE_BYTES = 100_000_000
MAX_UNITS = 5_000
MAX_PERIODS = 10_000
MAX_VARIABLES = 1_000_000  # units × periods
MAX_POPULATION_VALUES = 200_000_000  # members × units × periods
MAX_CONFIGURATIONS = 100_000
MAX_TRIALS = 1_000_000
