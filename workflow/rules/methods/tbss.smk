# Tract-based spatial statistics.


rule tbss_skeleton:
    """Build the mean FA skeleton around a region."""
    input:
        region_inputs(),
        unpack(lambda w: builders_warp_inputs()),
        unpack(lambda w: earlier_study_input(f"tbss/{w.roi}/mean_fa.nii.gz")),
    output:
        mean_fa=out("tbss/{roi}/mean_fa.nii.gz"),
        skeleton_mask=out("tbss/{roi}/skeleton.nii.gz"),
        search=out("tbss/{roi}/search.npz"),
    params: **step("methods.tbss.steps.build", region=lambda w: FILES.regions[w.roi], options=SETTINGS["tbss"])
    threads: shared_threads(4)
    priority: 2  # a skeleton has the most points, so its tests should not be left to the end
    resources: **needs(4000, 10, SIZE.builders, (0, 0.05))
    log: logs("tbss/{roi}/skeleton")
    conda: ENVIRONMENT
    shell: STEP


rule tbss_project:
    """Project one batch of the participants onto the skeleton."""
    input:
        region_inputs(),
        unpack(lambda w: warp_inputs(FILES.batch(w))),
        search=out("tbss/{roi}/search.npz"),
    output:
        result=temp(out("tbss/{roi}/parts/readings_{part}.npz")),
    params: **step("methods.tbss.steps.project", lambda w: FILES.cohort("tbss", w), ids=FILES.batch)
    threads: shared_threads(4)
    priority: 2
    resources: **needs(2000, 15)
    log: logs("tbss/{roi}/parts/readings_{part}")
    conda: ENVIRONMENT
    shell: STEP


rule tbss:
    """Join the batches' readings into correspondences."""
    input:
        parts=FILES.per_batch(out("tbss/{roi}/parts/readings_{part}.npz")),
    output:
        path=out("tbss/{roi}/correspondences.npz"),
    params: **step("io.archives.join_correspondences")
    priority: 2
    resources: **needs(2000, 5, SIZE.thousands, (0, 3))
    log: logs("tbss/{roi}/join")
    conda: ENVIRONMENT
    shell: STEP
