# Tract-based spatial statistics.


rule tbss:
    """Build the mean FA skeleton around a region, and project everyone onto it."""
    input:
        region(),
        unpack(lambda w: warped(FILES.ids)),
        unpack(lambda w: warped_builders("builder_")),
        unpack(lambda w: earlier(f"tbss/{w.roi}/mean_fa.nii.gz")),
    output:
        result=out("tbss/{roi}/correspondences.npz"),
        mean_fa=out("tbss/{roi}/mean_fa.nii.gz"),
        skeleton_mask=out("tbss/{roi}/skeleton.nii.gz"),
    params: **step("methods.tbss.steps.run", FILES.cohort, options=SETTINGS["tbss"])
    threads: share(4)
    resources: **needs(4000, 20, SIZE.cohort_points, (0, 4))
    log: logs("tbss/{roi}/project")
    conda: ENVIRONMENT
    shell: STEP
