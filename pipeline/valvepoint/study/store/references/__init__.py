"""What results are measured against: the best known values, and reference fronts."""
