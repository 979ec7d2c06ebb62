$schema: https://json-schema.org/draft/2020-12/schema
description: >
  A wmdrift study file. `wmdrift.study.schema` adds `statistics` and a key for each method, which
  are declared beside the code that uses them.
type: object
additionalProperties: false
properties:
  format_version: {description: The version of this file's format., type: integer, minimum: 1, default: 1}
  title: {description: The report's heading., type: string, default: White-matter study}
  participants: {description: The sheet., type: string, default: participants.tsv}
  output: {description: 'The folder of [results](../docs/outputs.md).', type: string, default: out}
  atlas:
    description: 'The name of a [fetched atlas](../docs/standards.md#names-for-the-white-matter), `jhu` or `hcp842`. Or your own `fa` and `labels`, whose grids may differ, and `names`, which is FSL''s XML table or lines such as `3 Genu`. `labels` may have a volume for each tract, which then holds the voxels whose probability reaches `threshold` (0.25). By default JHU, if it is installed.'
    type: object
    shorthand: name
    additionalProperties: false
    default: {}
    dependentRequired: {fa: [labels], labels: [fa]}
    properties:
      name: {type: string, enum: [jhu, hcp842]}
      fa: {type: string}
      labels: {type: string}
      names: {type: string}
      threshold: {type: number, exclusiveMinimum: 0, maximum: 1}
  protocols:
    description: '`enigma`, `psmd` or both, for [those standard tables](../docs/standards.md).'
    type: array
    uniqueItems: true
    items: {type: string, enum: [enigma, psmd]}
    default: []
  space:
    description: Where people are aligned, in the `atlas` or in the `study`'s [own template](../docs/template.md).
    type: string
    enum: [atlas, study]
    default: atlas
  rois:
    description: For each region, `labels` (a list of numbers or names, or `all`) or [your own `mask` or `skeleton`](../docs/standards.md#your-own-mask-or-skeleton), an `fa_threshold`, or both, and its number of `components`.
    type: object
    minProperties: 1
    maxProperties: 500
    default: {corpus_callosum: {labels: [3, 4, 5], components: 2000}, cingulum: {labels: [35, 36], components: 1500}}
    additionalProperties:
      type: object
      additionalProperties: false
      default: {}
      properties:
        labels: {type: [array, string], pattern: ^all$, minItems: 1, items: {type: [integer, string], minimum: 1, maximum: 16777215}}
        mask: {type: string}
        skeleton: {type: string}
        fa_threshold: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
        components: {type: integer, minimum: 1, maximum: 200000, default: 2000}
  methods: {description: Any of those below., type: array, minItems: 1, uniqueItems: true, items: {type: string}, default: [hdmm]}
  spacing:
    description: Millimetres between points, whatever the voxel size.
    type: number
    minimum: 0.01
    maximum: 20
    default: 1.5
  seed: {description: Seeds every random choice., type: integer, minimum: 0, maximum: 4294967295, default: 0}
  exclude:
    description: 'Ids, each with its reason, as in `{sub-07: motion}`.'
    type: object
    additionalProperties: {type: string}
    default: {}
  analyses:
    description: '[Further analyses](../docs/statistics.md#several-analyses), by name. Each is `statistics`, with some keys changed.'
    type: object
    maxProperties: 200
    default: {}
  compact:
    description: 'Take [a third of the disk, and less time](../docs/outputs.md#compact-studies), by storing values in 16 bits and leaving out what the report does not need.'
    type: boolean
    default: false
  check_axes: {description: Test each scan's axes and tensor order against its anatomy., type: boolean, default: true}
  maps:
    description: For each map, whether its [`zeros`](../docs/formats.md#further-maps) are `values`, `missing` or, by default, `auto`.
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      default: {}
      properties:
        zeros: {type: string, enum: [auto, values, missing], default: auto}
  registration:
    description: What registers FA; `builtin` is [several times as fast](../docs/template.md#registration) as the program `greedy`.
    type: string
    enum: [greedy, builtin]
    default: greedy
  tensor_fit:
    description: For `dwi`, one of `wls`, `ols` and `restore`.
    type: string
    enum: [wls, ols, restore]
    default: wls
  model:
    description: "An earlier study's output folder, or one `model.npz`. Participants are projected onto its templates of `hdmm` and `hdmm_guided`. With `space: study`, its mean FA and skeleton are kept too."
    type: string
  template_participants:
    description: The most participants who build a template, or a list of ids. The others are projected.
    type: [integer, array]
    minimum: 2
    minItems: 2
    items: {type: string}
    default: 200
  paper:
    type: object
    additionalProperties: false
    default: {}
    properties:
      callosum:
        description: The region that stands for the paper's callosum. By default it is found by its labels, or is the first.
        type: string
      cingulum: {description: Likewise., type: string}
      components:
        description: The values of M to sweep, if not the paper's.
        type: array
        minItems: 1
        items: {type: integer, minimum: 1, maximum: 200000}
      repeats: {description: Of the rigid experiment., type: integer, minimum: 2, maximum: 1000, default: 10}
      structural: {description: 'For `paper_tissue`, a sheet of labelled structural scans.', type: string}
      brainweb: {description: 'For `paper_tissue`, BrainWeb''s discrete head.', type: string}
  validation:
    type: object
    additionalProperties: false
    default: {}
    properties:
      twins:
        description: Cohorts of the study's own participants and their twins, each with other places.
        type: integer
        minimum: 0
        maximum: 1000
        default: 2
      changes:
        description: 'The [kinds of change](../docs/validation.md#the-changes) that twins get, each with its size, such as `{lesions: 0.6, turn: 10}`. By default all of them.'
        type: object
        additionalProperties: false
        minProperties: 1
        properties:
          lesions: &share {type: number, exclusiveMinimum: 0, maximum: 0.9}
          radial: *share
          thin_tract: *share
          small_ball: *share
          widespread: *share
          atrophy: {type: number, exclusiveMinimum: 0, maximum: 0.25}
          thinning: {type: number, exclusiveMinimum: 0, maximum: 0.5}
          turn: {type: number, exclusiveMinimum: 0, maximum: 90}
      studies: {description: The whole studies that are drawn from each cohort of twins., type: integer, minimum: 1, maximum: 1000, default: 8}
      study_size: {description: 'The people in each of those studies, to see what fewer would find. By default all who have a twin.', type: integer, minimum: 4, maximum: 1000}
      source:
        description: The scan that copies are made from. By default the phantom, or the first participant.
        type: string
      group_size: {description: 'Participants in each of the two groups, and the most who get a twin.', type: integer, minimum: 3, maximum: 1000, default: 20}
      deformation: {description: 'The displacement''s SD per axis, in mm.', type: number, minimum: 0, maximum: 5, default: 1.8}
      smoothness: {description: 'Its correlation length, in mm.', type: number, minimum: 5, default: 14.0}
      noise:
        description: The SD of tensor components, as a share of tissue's MD.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.05
      radius: {description: 'Of the balls that are changed, in mm.', type: number, minimum: 4, default: 9.0}
      fa_drops:
        description: One cohort for each.
        type: array
        uniqueItems: true
        items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
        default: [0.04, 0.08]
      turns:
        description: Likewise, in degrees.
        type: array
        uniqueItems: true
        items: {type: number, exclusiveMinimum: 0, maximum: 90}
        default: [5.0, 10.0]
      null_cohorts: {description: Cohorts with no change., type: integer, minimum: 0, maximum: 1000, default: 2}
      null_splits:
        description: The ways in which each of those is split in two.
        type: integer
        minimum: 1
        maximum: 10000
        default: 50
  phantom:
    type: object
    additionalProperties: false
    properties:
      deformation: {description: 'The displacement''s SD per axis, in mm.', type: number, minimum: 0, maximum: 5, default: 1.0}
      noise:
        description: The SD of tensor components, as a share of tissue's MD.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.1
      changes:
        description: Each has a `group`, a `centre`, a `radius`, and an `fa_drop` or a `turn`.
        type: array
        default: []
        items:
          type: object
          additionalProperties: false
          required: [group, centre]
          properties:
            group: {type: string}
            centre: {type: array, minItems: 3, maxItems: 3, items: {type: number}}
            radius: {type: number, exclusiveMinimum: 0, default: 9.0}
            fa_drop: {type: number, minimum: 0, maximum: 1, default: 0.0}
            turn: {type: number, minimum: -90, maximum: 90, default: 0.0}
