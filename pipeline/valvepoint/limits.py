"""Sizes past which input is refused at once. Each is well above real use."""

MAX_FILE_BYTES = 100_000_000
MAX_SCRIPT_WORDS = 1_000_000  # of a file that is no plain table: a script, JSON, LaTeX
MAX_UNITS = 5_000
MAX_PERIODS = 110_000  # a year of five-minute periods
MAX_VARIABLES = 1_000_000  # units × periods, in one trial
MAX_SERIES = 20_000_000  # units × periods, in a system that is solved window by window
MAX_ROWS = MAX_VARIABLES + 1_000  # of a file: one for each unit and period, and titles
MAX_CELLS = (MAX_UNITS + 100) ** 2  # the largest B, with labels and titles
MAX_POPULATION_VALUES = 200_000_000  # members × units × periods
MAX_CONFIGURATIONS = 100_000
MAX_TRIALS = 1_000_000
