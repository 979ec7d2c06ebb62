atlas:
  fa: atlas_fa.nii.gz
  labels: atlas_labels.nii.gz
  names: names.txt
format_version: 1
hdmm_guided:
  iterations: 5
  readout: core
methods:
- hdmm_guided
- tbss
model: out
output: later
participants: later.tsv
registration: builtin
rois:
  white_matter:
    components: 150
    fa_threshold: 0.25
space: study
spacing: 2
statistics: {}
template_participants: 60
