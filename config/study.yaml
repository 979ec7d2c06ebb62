# An example study of simulated scans (a phantom), in which two changes are planted.
# README.md beside this explains each key.
format_version: 1
title: Example study on a phantom cohort
participants: participants.tsv
output: ../results/example
space: study
registration: builtin
rois:
  white_matter: {fa_threshold: 0.3, components: 1000}
methods: [hdmm_guided, tbss, hdmm]  # the recommended method, TBSS, and the published HdMM
hdmm_guided: {readout: plain, smoothing: 2, iterations: 5}
spacing: 2
statistics:  # the test that 'wmdrift init' writes, with fewer permutations
  contrasts: [control - low_fa, control - turned]
  measures: [fa, axis]
  correction: tfce
  least_height: 1.5
  scales: [0, 6, 12]
  variance_smoothing: 8
  weigh_scans: true
  alpha: 0.05
  permutations: 200

# This key simulates the atlas and the scans. A real study names its scans in the sheet instead.
# Each change lowers FA or rotates the fibres, in one group, within a ball that is given in mm.
phantom:
  changes:
    - {group: low_fa, centre: [0, 0, 10], radius: 8, fa_drop: 0.12}
    - {group: turned, centre: [0, -27, -1], radius: 9, turn: 14}

# These settings are used only by the targets 'validation' and 'twins'.
validation: {group_size: 12, fa_drops: [0.04, 0.08], turns: [10], null_cohorts: 1, twins: 1}
