# The hybrid mixture model as published (Ravikumar et al. 2019).

HDMM_PARAMS = {"method": "hdmm", "code": "methods.hdmm.stored"}
HDMM_SETTINGS = SETTINGS["hdmm"] | {"seed": SETTINGS["seed"]}


rule hdmm_fit:
    """Build the template of one region."""
    input:
        points=builders_files("{roi}.npz"),
    output:
        model=out("hdmm/{roi}/model.npz"),
        record=out("hdmm/{roi}/convergence.json"),
    params:
        **step(
            "methods.hdmm.steps.fit",
            origin=lambda w: FILES.origin("hdmm", w),
            settings=HDMM_SETTINGS,
        ),
    wildcard_constraints: roi=fitted_regions("hdmm")
    threads: 8
    resources: **needs(1000, 10, SIZE.builders_points, (250, 6))
    log: logs("hdmm/{roi}/fit")
    conda: ENVIRONMENT
    shell: STEP_WITH_PROGRESS


rule hdmm_project:
    """Project one participant onto the finished template."""
    input:
        model=lambda w: FILES.model("hdmm", w),
        points=out("subjects/{who}/{roi}.npz"),
    output:
        result=out("hdmm/{roi}/projected/{who}.npz"),
    params: **step("methods.shared.projection.project", **HDMM_PARAMS)
    group: "project"
    resources: **needs(900, 3, SIZE.points, (6000, 20))
    log: logs("hdmm/{roi}/project/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule hdmm_gather:
    """Read the builders from the model, and stack all readings into correspondences."""
    input:
        points=lambda w: FILES.each(f"{w.roi}.npz", FILES.in_model("hdmm", w)),
        model=lambda w: FILES.model("hdmm", w),
        projected=lambda w: FILES.projected("hdmm", w),
    output:
        result=out("hdmm/{roi}/correspondences.npz"),
    params:
        **step(
            "methods.shared.projection.gather",
            FILES.members,
            **HDMM_PARAMS,
            builders=lambda w: FILES.in_model("hdmm", w),
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (0, 0.5))
    log: logs("hdmm/{roi}/gather")
    conda: ENVIRONMENT
    shell: STEP


rule hdmm_parcellate:
    """Number each voxel of a participant's region by its likeliest component."""
    input:
        model=lambda w: FILES.model("hdmm", w),
        points=out("subjects/{who}/{roi}.npz"),
        fa=out("subjects/{who}/fa.nii.gz"),
    output:
        parcellation=out("hdmm/{roi}/parcellations/{who}.nii.gz"),
    params: **step("methods.hdmm.steps.parcellate")
    group: "project"
    resources: **needs(900, 3, SIZE.points, (6000, 20))
    log: logs("hdmm/{roi}/parcellate/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule parcellations:
    localrule: True
    input:
        lambda w: [
            out(f"hdmm/{roi}/parcellations/{who}.nii.gz")
            for roi in FILES.regions
            for who in FILES.ids
        ],


include: "hdmm_paper.smk"
