$schema: https://json-schema.org/draft/2020-12/schema
description: >
  A wmdrift study file. The key `statistics` and the key of each method are declared beside the code
  that uses them, and `wmdrift.study.schema` adds them to this schema.
type: object
additionalProperties: false
properties:
  format_version: {description: "The version of the study file's format.", type: integer, minimum: 1, default: 1}
  title: {description: "The heading of the report.", type: string, default: White-matter study}
  participants: {description: "The path of the sheet of participants.", type: string, default: participants.tsv}
  output: {description: "The folder in which [the results](../docs/outputs.md) are written.", type: string, default: out}
  atlas:
    description: "The atlas that names the tracts. Give `jhu` or `hcp842`, [once you have fetched it](../docs/standards.md#names-for-the-white-matter). For your own atlas, give the images `fa` and `labels`, whose grids may differ, and `names`, which is FSL's XML table or a file of lines such as `3 Genu`. If `labels` has a volume for each tract, a tract is the voxels whose probability reaches `threshold` (0.25). The default is JHU, if it is installed."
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
    description: "The [standard tables](../docs/standards.md) to write, which are `enigma`, `psmd` or both."
    type: array
    uniqueItems: true
    items: {type: string, enum: [enigma, psmd]}
    default: []
  space:
    description: "What the scans are aligned to. `atlas` is the atlas's FA, and `study` is [a template that is built from the scans](../docs/template.md)."
    type: string
    enum: [atlas, study]
    default: atlas
  rois:
    description: "The regions to analyse, by name. Define each by `labels` (a list of the atlas's numbers or names, or `all`) or by [your own `mask` or `skeleton`](../docs/standards.md#your-own-mask-or-skeleton). An `fa_threshold` can be added to either, or can stand alone. `components` is the number of components that the mixture model gives the region."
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
  methods: {description: "The methods to run, from `hdmm`, `hdmm_guided`, `vbm`, `tbss`, `bundles`, `lor`, `hydi`, `tissue`, `fixels` and `profiles`.", type: array, minItems: 1, uniqueItems: true, items: {type: string}, default: [hdmm]}
  spacing:
    description: "The distance in mm between the places at which scans are sampled, whatever their voxel size."
    type: number
    minimum: 0.01
    maximum: 20
    default: 1.5
  seed: {description: "The seed of every random choice.", type: integer, minimum: 0, maximum: 4294967295, default: 0}
  exclude:
    description: "The ids of participants to leave out, each with a reason, as in `{sub-07: motion}`."
    type: object
    additionalProperties: {type: string}
    default: {}
  analyses:
    description: "[Further analyses](../docs/statistics.md#several-analyses), by name. Each takes the settings of `statistics`, and lists the keys that it changes."
    type: object
    maxProperties: 200
    default: {}
  compact:
    description: "Whether to [save disk space and time](../docs/outputs.md#compact-studies) by storing values in 16 bits, and by leaving out files that the report does not need."
    type: boolean
    default: false
  check_axes: {description: "Whether to [test each scan's fibre directions](../docs/formats.md#the-test-of-axes) and the order of its tensor components against its anatomy.", type: boolean, default: true}
  maps:
    description: "For each map, whether its [`zeros`](../docs/formats.md#further-maps) are `values` or `missing`. The default, `auto`, decides from the map."
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      default: {}
      properties:
        zeros: {type: string, enum: [auto, values, missing], default: auto}
  registration:
    description: "The program that registers FA images, `greedy` or `builtin`. `builtin` is [several times as fast](../docs/template.md#registration)."
    type: string
    enum: [greedy, builtin]
    default: greedy
  tensor_fit:
    description: "How tensors are fitted to a raw series. `wls` is weighted least squares, `ols` is ordinary least squares, and `restore` is a fit that resists outliers."
    type: string
    enum: [wls, ols, restore]
    default: wls
  model:
    description: "An earlier study's output folder, or one `model.npz`. Participants are projected onto its templates for `hdmm`, `hdmm_guided` and `fixels`, in place of building new ones. With `space: study`, its mean FA and skeleton are reused too."
    type: string
  template_participants:
    description: "The largest number of participants who build a template, or a list of their ids. The others are projected onto it."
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
        description: "The region that stands for the paper's corpus callosum. By default, it is the region with the callosum's labels, or else the first region."
        type: string
      cingulum: {description: "The region that stands for the paper's cingulum. By default, it is the region with the cingulum's labels, or else another region than the callosum if there is one.", type: string}
      components:
        description: "The numbers of components to compare. By default, they are the paper's."
        type: array
        minItems: 1
        items: {type: integer, minimum: 1, maximum: 200000}
      repeats: {description: "The number of times that the paper's experiment on rigid alignment is repeated.", type: integer, minimum: 2, maximum: 1000, default: 10}
      structural: {description: "For the target `paper_tissue`, a sheet of structural scans with tissue labels.", type: string}
      brainweb: {description: "For the target `paper_tissue`, the image of BrainWeb's discrete head model, which has one tissue label in each voxel.", type: string}
  validation:
    type: object
    additionalProperties: false
    default: {}
    properties:
      twins:
        description: "The number of cohorts of twins. Each has its changes planted at different places."
        type: integer
        minimum: 0
        maximum: 1000
        default: 2
      changes:
        description: "The [kinds of change](../docs/validation.md#the-changes) that are planted in twins, each with its size, such as `{lesions: 0.6, turn: 10}`. By default, all kinds are planted."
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
      studies: {description: "The number of simulated studies that are drawn from each cohort of twins.", type: integer, minimum: 1, maximum: 1000, default: 8}
      study_size: {description: "The number of people in each simulated study. Lower it to see what a smaller study would find. By default, everyone who has a twin takes part.", type: integer, minimum: 4, maximum: 1000}
      source:
        description: "The participant whose scan the copies are made from. By default, it is the phantom if the study has one, or else the first participant with fibre axes."
        type: string
      group_size: {description: "The number of copies in each of the two groups. It is also the largest number of people who get a twin.", type: integer, minimum: 3, maximum: 1000, default: 20}
      deformation: {description: "The size of each copy's random deformation, as the SD of the displacement along each axis, in mm.", type: number, minimum: 0, maximum: 5, default: 1.8}
      smoothness: {description: "The distance in mm over which that deformation is smooth (its correlation length).", type: number, minimum: 5, default: 14.0}
      noise:
        description: "The noise in each copy, as the SD of the tensor's components divided by the MD of tissue."
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.05
      radius: {description: "The radius in mm of the balls in which changes are planted.", type: number, minimum: 4, default: 9.0}
      fa_drops:
        description: "The falls in FA that are planted in copies. Each gets a separate cohort."
        type: array
        uniqueItems: true
        items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
        default: [0.04, 0.08]
      turns:
        description: "The rotations of the fibres that are planted in copies, in degrees. Each gets a separate cohort."
        type: array
        uniqueItems: true
        items: {type: number, exclusiveMinimum: 0, maximum: 90}
        default: [5.0, 10.0]
      null_cohorts: {description: "The number of cohorts of copies with no planted change, which show how often findings are false.", type: integer, minimum: 0, maximum: 1000, default: 2}
      null_splits:
        description: "The number of random splits into two groups that are tested in each cohort with no change."
        type: integer
        minimum: 1
        maximum: 10000
        default: 50
  phantom:
    type: object
    additionalProperties: false
    properties:
      deformation: {description: "The size of each simulated participant's random deformation, as the SD of the displacement along each axis, in mm.", type: number, minimum: 0, maximum: 5, default: 1.0}
      noise:
        description: "The noise in each simulated scan, as the SD of the tensor's components divided by the MD of tissue."
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.1
      changes:
        description: "The changes to plant. Each names a `group`, and the `centre` and `radius` of a ball in mm. In that ball, FA falls by `fa_drop`, or the fibres rotate by `turn` degrees."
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
