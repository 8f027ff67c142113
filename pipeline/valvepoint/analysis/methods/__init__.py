"""Methods against each other: their budgets, verdicts, parameters and ranks."""
