"""From a grid to trials, through an executor, into Parquet, a summary and MLflow."""
