# The hybrid mixture model as published (Ravikumar et al. 2019).


include: "functions/hdmm.smk"


rule hdmm_fit:
    """Build the template of one region."""
    input:
        points=lambda w: FILES.each(f"{w.roi}.npz", w.cohort, FILES.builders(w.cohort)),
    output:
        model=out("{cohort}hdmm/{roi}/model.npz"),
        record=out("{cohort}hdmm/{roi}/convergence.json"),
    log:
        logs("{cohort}hdmm/{roi}/fit"),
    wildcard_constraints:
        cohort=built_here("hdmm"),
    params:
        **step("hdmm_fit", lambda w: {"name": w.roi, "origin": FILES.origin(w)} | hdmm_settings(w)),
    threads: 8
    resources:
        **needs(1000, 10, FILES.builders_points, (250, 6)),
    conda:
        ENVIRONMENT
    shell:
        STEP_WITH_PROGRESS


rule hdmm_project:
    """Fit one more participant to a template that does not change."""
    input:
        unpack(hdmm_model),
        points=out("subjects/{who}/{roi}.npz"),
    output:
        result=out("hdmm/{roi}/projected/{who}.npz"),
    log:
        logs("hdmm/{roi}/project/{who}"),
    params:
        **step("hdmm_read", one, hdmm_model),
    group:
        "project"
    threads: 1
    resources:
        **needs(900, 3, FILES.points, (6000, 20)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule hdmm_gather:
    """Read out those who built the template, and stack everyone's values."""
    input:
        unpack(hdmm_cohort),
    output:
        result=out("{cohort}hdmm/{roi}/correspondences.npz"),
    log:
        logs("{cohort}hdmm/{roi}/gather"),
    params:
        **step("hdmm_read", lambda w: FILES.members(w, "hdmm"), hdmm_model),
    threads: 1
    resources:
        **needs(2000, 10, FILES.cohort_points, (0, 0.5)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule hdmm_parcellate:
    """Number each voxel of a participant's region by its likeliest component."""
    input:
        unpack(hdmm_model),
        points=out("subjects/{who}/{roi}.npz"),
        fa=out("subjects/{who}/fa.nii.gz"),
    output:
        parcellation=out("hdmm/{roi}/parcellations/{who}.nii.gz"),
    log:
        logs("hdmm/{roi}/parcellate/{who}"),
    params:
        **step("hdmm_parcellate", one, hdmm_model),
    group:
        "project"
    threads: 1
    resources:
        **needs(900, 3, FILES.points, (6000, 20)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule parcellations:
    localrule: True
    input:
        lambda w: [
            f"{OUT}hdmm/{roi}/parcellations/{who}.nii.gz"
            for roi in SETTINGS["rois"]
            for who in FILES.ids()
        ],
