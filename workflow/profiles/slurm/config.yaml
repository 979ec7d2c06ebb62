# A Slurm cluster, on its default partition and account. docs/cluster.md says how to change them.
executor: slurm
jobs: 200
cores: 2 # the most that one job asks for
local-cores: 1
scheduler: greedy
scheduler-subsample: 500
retries: 2 # each asks for twice the memory and time
latency-wait: 30
slurm-init-seconds-before-status-checks: 10
group-components: # how many participants share one submitted job
  participant: 10
  person: 10
  people_registered: 10
  registered: 10
  template_1: 10
  template_2: 10
  template_3: 10
  project: 20
  mirrored: 10
  protocols: 10
