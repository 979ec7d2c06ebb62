# A second example, which runs eight methods on a small cohort of simulated scans (a phantom).
# README.md explains each key.
format_version: 1
title: Every method on a phantom cohort
participants: all_methods.tsv
output: ../results/all_methods
rois:
  corpus_callosum: {labels: [3, 4, 5], components: 300}
  cingulum: {labels: [35, 36], components: 100}
methods: [hdmm, hdmm_guided, vbm, tbss, bundles, lor, hydi, tissue]
statistics: {measures: [fa, p0, wm], correction: bh, alpha: 0.05}

# These settings save time, since a phantom needs less work than the defaults do.
template_participants: 4
lor: {rounds: 2}
hydi: {rounds: 2}
tissue: {rounds: 4, resolution: 3}

# This key simulates the atlas and the scans, with a ball of lower FA in one group.
phantom:
  changes:
    - {group: low_fa, centre: [0, 0, 10], radius: 8, fa_drop: 0.15}

# These settings are used only by the target 'validation'.
validation: {group_size: 6, fa_drops: [0.12], turns: [], null_cohorts: 0, twins: 0}
