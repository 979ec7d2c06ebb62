# The mixture model guided by the warps to the reference.

HDMM_GUIDED_PARAMS = {"method": "hdmm_guided", "code": "methods.hdmm_guided.stored"}


rule hdmm_guided_fit:
    """Build the template of one region."""
    input:
        region_inputs(),
        unpack(lambda w: builders_warp_inputs()),
    output:
        model=out("hdmm_guided/{roi}/model.npz"),
        record=out("hdmm_guided/{roi}/convergence.json"),
    params:
        **step(
            "methods.hdmm_guided.steps.fit",
            SETTINGS["hdmm_guided"],
            origin=lambda w: FILES.origin("hdmm_guided", w),
            seed=SETTINGS["seed"],
        ),
    wildcard_constraints: roi=fitted_regions("hdmm_guided")
    threads: shared_threads(8)
    priority: 4
    resources: **needs(1500, 15, SIZE.builders_points, (800, 15))
    log: logs("hdmm_guided/{roi}/fit")
    conda: ENVIRONMENT
    shell: STEP_WITH_PROGRESS


rule hdmm_guided_project:
    """Project one participant onto the finished template."""
    input:
        unpack(person_mean_inputs(READ_THROUGH_WARP)),
        model=lambda w: FILES.model("hdmm_guided", w),
        maps=out("subjects/{who}/scan/maps.npz"),
        from_reference=out(f"subjects/{{who}}/{FILES.from_reference}"),
    output:
        result=out("hdmm_guided/{roi}/projected/{who}.npz"),
    params: **step("methods.shared.projection.project", **HDMM_GUIDED_PARAMS, halved=STUDY.half_precision_arrays)
    group: "project"
    resources: **needs(900, 3, SIZE.points, (6000, 20))
    log: logs("hdmm_guided/{roi}/project/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule hdmm_guided_gather:
    """Read the builders from the model, and stack all readings into correspondences."""
    input:
        unpack(lambda w: warp_inputs(FILES.in_model("hdmm_guided", w))),
        model=lambda w: FILES.model("hdmm_guided", w),
        projected=lambda w: FILES.projected("hdmm_guided", w),
    output:
        result=out("hdmm_guided/{roi}/correspondences.npz"),
    params:
        **step(
            "methods.shared.projection.gather",
            FILES.members,
            **HDMM_GUIDED_PARAMS,
            compact=FILES.compact("hdmm_guided"),
            builders=lambda w: FILES.in_model("hdmm_guided", w),
        ),
    threads: shared_threads(4)
    priority: 3
    resources: **needs(3000, 10, SIZE.cohort_points, (0, 2))
    log: logs("hdmm_guided/{roi}/gather")
    conda: ENVIRONMENT
    shell: STEP
