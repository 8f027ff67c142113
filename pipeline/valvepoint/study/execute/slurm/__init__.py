"""A study as a SLURM job, with Ray on the nodes of its allocation."""
