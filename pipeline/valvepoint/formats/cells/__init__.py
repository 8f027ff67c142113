"""What one cell or label says: a number, a range, a curve, a name with its measure."""
