$schema: https://json-schema.org/draft/2020-12/schema
description: >
  The filled cells of one row of the participants sheet. Columns that begin with map_ name scalar
  maps, and any other column is a covariate.
type: object
required: [participant_id]
dependentRequired: {v1: [fa], bval: [dwi], bvec: [dwi]}
properties:
  participant_id: {type: string}
  group: {type: string}
  tensor: {type: string, format: path}
  fa: {type: string, format: path}
  v1: {type: string, format: path}
  dwi: {type: string, format: path}
  bval: {type: string, format: path}
  bvec: {type: string, format: path}
  mask: {type: string, format: path}
  labels: {type: string, format: path}
  format: {type: string, description: The program that wrote the scan. wmdrift.io.formats.FORMATS lists the choices.}
  frame: {type: string, enum: [voxel, fsl, ras, lps]}
  exclude: {type: string, description: The reason for leaving the participant out.}
