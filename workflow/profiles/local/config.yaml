# One machine. `wmdrift run` uses this profile unless it is given another.
cores: all
scheduler: greedy
