format_version: 1
participants: participants.tsv
output: out
atlas: {fa: atlas_fa.nii.gz, labels: atlas_labels.nii.gz, names: names.txt}
space: study
registration: builtin
rois:
  white_matter: {fa_threshold: 0.25, components: 150}
methods: [hdmm_guided, tbss]
hdmm_guided: {readout: core, iterations: 5}
spacing: 2
template_participants: 60
statistics:
  correction: tfce
  extent_power: 0.3
  alpha: 0.05
  permutations: 200
  measures: [fa, axis, thickness]
  person: person
  harmonise: site
