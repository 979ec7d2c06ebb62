# Atlases of overlapping tracts and users' masks, as the label images that the other rules read.


rule atlas_labels:
    """Give each voxel of an atlas of overlapping tracts one label."""
    input:
        optional_atlas_inputs("tracts", "tract_names", "fa"),
    output:
        tracts=out("atlas/tracts.npz"),
        labels=out("atlas/labels.nii.gz"),
        names=out("atlas/names.txt"),
    params: **step("prepare.steps.atlas.from_tracts", threshold=SETTINGS["atlas"].get("threshold", 0.25))
    resources: **needs(6000, 5)
    log: logs("atlas_labels")
    conda: ENVIRONMENT
    shell: STEP


rule region_labels:
    """Put a region that is a mask, or some overlapping tracts, in the reference's space."""
    input:
        reference_inputs("labels"),
        unpack(region_outline),
    output:
        labels=out("atlas/regions/{roi}.nii.gz"),
    params: **step("prepare.steps.atlas.region_labels", region=lambda w: FILES.regions[w.roi])
    resources: **needs(2000, 5)
    log: logs("region_labels/{roi}")
    conda: ENVIRONMENT
    shell: STEP
