# Tract-based spatial statistics.


rule tbss:
    """Build the mean FA skeleton around a region, and project everyone onto it."""
    input:
        reference("fa", "labels"),
        unpack(FILES.warped),
        unpack(lambda w: FILES.building(w, "builder_")),
        unpack(lambda w: FILES.earlier(f"tbss/{w.roi}/mean_fa.nii.gz", w.cohort)),
    output:
        result=out("{cohort}tbss/{roi}/correspondences.npz"),
        mean_fa=out("{cohort}tbss/{roi}/mean_fa.nii.gz"),
        skeleton_mask=out("{cohort}tbss/{roi}/skeleton.nii.gz"),
    params: **step("methods.tbss.steps.run", FILES.cohort, options=SETTINGS["tbss"])
    threads: share(4)
    resources: **needs(4000, 20, SIZE.cohort_points, (0, 4))
    log: logs("{cohort}tbss/{roi}/project")
    conda: ENVIRONMENT
    shell: STEP
