# Tract-based spatial statistics.


include: "functions/tbss.smk"


rule tbss:
    """Build the mean FA skeleton around a region, and project everyone onto it."""
    input:
        unpack(warped_cohort),
    output:
        result=out("{cohort}tbss/{roi}/correspondences.npz"),
        mean_fa=out("{cohort}tbss/{roi}/mean_fa.nii.gz"),
        skeleton_mask=out("{cohort}tbss/{roi}/skeleton.nii.gz"),
    log:
        logs("{cohort}tbss/{roi}/project"),
    params:
        **step("tbss", tbss_settings, atlas_images),
    threads: 1
    resources:
        **needs(4000, 20, FILES.cohort_points, (0, 4)),
    conda:
        ENVIRONMENT
    shell:
        STEP
