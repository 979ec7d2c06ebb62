# One of validation's cohorts, as a study of its own that ends with its correspondences.


include: "common.smk"
include: "inputs.smk"
include: "atlas.smk"
include: "prepare.smk"
include: "template.smk"
include: "methods.smk"
