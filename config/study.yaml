# The example: a phantom cohort with two planted changes. README.md beside this explains each key.
format_version: 1
title: Example study on a phantom cohort
participants: participants.tsv
output: ../results/example
rois:
  corpus_callosum: {labels: [3, 4, 5], components: 1500}
  cingulum: {labels: [35, 36], components: 500}
methods: [hdmm, hdmm_guided, vbm, tbss]
spacing: 1.5

# This key simulates the atlas and the scans. A real study names files instead.
phantom:
  changes:
    - {group: low_fa, centre: [0, 0, 10], radius: 7, fa_drop: 0.15}
    - {group: turned, centre: [0, -27, -1], radius: 8, turn: 20}

validation: {group_size: 12, null_cohorts: 1}
