"""The SQP methods, which descend from a search's best schedule to a local optimum."""
