"""The evaluator of a system with further terms: one repair and score for each term."""
