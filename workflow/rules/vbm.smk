# Voxel-based analysis through the atlas warps.


include: "functions/vbm.smk"


rule vbm:
    """Read every participant at the atlas region's points."""
    input:
        unpack(warped_cohort),
    output:
        result=out("{cohort}vbm/{roi}/correspondences.npz"),
    log:
        logs("{cohort}vbm/{roi}/read"),
    params:
        **step("vbm", vbm_settings, atlas_images),
    threads: 1
    resources:
        **needs(2000, 10, FILES.cohort_points, (0, 2)),
    conda:
        ENVIRONMENT
    shell:
        STEP
