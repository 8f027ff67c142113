# Submits a job that starts Ray on its nodes. Inside an allocation, the study runs on that one.
nodes: 1
cpus: null  # on each node; whole nodes by default
time: null  # such as 2:00:00; the partition's limit by default
partition: null
account: null
options: null  # further options of sbatch, such as '--mem=16G --qos=short'
