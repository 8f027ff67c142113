address: null  # of a cluster; without it and without RAY_ADDRESS, Ray starts embedded
workers: null  # how many trials run at once; all processors by default
