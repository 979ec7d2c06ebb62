# One machine. `wmdrift run` uses this profile unless it is given another.
cores: all
scheduler: greedy
scheduler-subsample: 100 # keeps scheduling quick in large cohorts
