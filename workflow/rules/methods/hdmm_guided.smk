# The mixture model guided by the warps to the reference.

HDMM_GUIDED = {"method": "hdmm_guided", "code": "methods.hdmm_guided.stored"}


rule hdmm_guided_fit:
    """Build the template of one region."""
    input:
        region(),
        unpack(lambda w: warped_builders()),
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
    threads: share(8)
    priority: 4
    resources: **needs(1500, 15, SIZE.builders_points, (800, 15))
    log: logs("hdmm_guided/{roi}/fit")
    conda: ENVIRONMENT
    shell: STEP_WITH_PROGRESS


rule hdmm_guided_project:
    """Fit one more participant to a template that does not change."""
    input:
        unpack(of_person(READ_THROUGH_WARP)),
        model=lambda w: FILES.model("hdmm_guided", w),
        maps=out("subjects/{who}/scan/maps.npz"),
        from_reference=out(f"subjects/{{who}}/{FILES.from_reference}"),
    output:
        result=out("hdmm_guided/{roi}/projected/{who}.npz"),
    params: **step("methods.shared.projection.project", **HDMM_GUIDED, halved=STUDY.halved)
    group: "project"
    resources: **needs(900, 3, SIZE.points, (6000, 20))
    log: logs("hdmm_guided/{roi}/project/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule hdmm_guided_gather:
    """Read out those who built the template, and stack everyone's values."""
    input:
        unpack(lambda w: warped(FILES.in_model("hdmm_guided", w))),
        model=lambda w: FILES.model("hdmm_guided", w),
        projected=lambda w: FILES.projected("hdmm_guided", w),
    output:
        result=out("hdmm_guided/{roi}/correspondences.npz"),
    params:
        **step(
            "methods.shared.projection.gather",
            FILES.members,
            **HDMM_GUIDED,
            compact=FILES.compact("hdmm_guided"),
            builders=lambda w: FILES.in_model("hdmm_guided", w),
        ),
    threads: share(4)
    priority: 3
    resources: **needs(3000, 10, SIZE.cohort_points, (0, 2))
    log: logs("hdmm_guided/{roi}/gather")
    conda: ENVIRONMENT
    shell: STEP
